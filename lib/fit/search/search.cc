#include <gnuradio/multipath/fit/search/search.h>

#include <algorithm>
#include <utility>

namespace gr::multipath {
namespace {

// Tolerances of the refinement, in nats. A fit that is x nats from its optimum is sqrt(2 x) standard
// deviations from it: 0.1 at the end, and 2.4 while components are still being compared at a price of ten
// nats or more. A dense channel converges slowly, and its clutter widens all deviations twentyfold, so it
// ends at 0.8.
constexpr double kFinalTolerance = 0.005, kTrialTolerance = 3, kDenseTolerance = 0.3;
// While much is unexplained, a fit need only come within this share of the newest component's evidence.
// Streets are fitted equally well with shares from 0.03 to 0.4.
constexpr double kRoughShare = 0.25;

// A peak scores less than the component that refinement makes of it: up to a fifth less inside another's main
// lobe, and a tenth for lying off its best place.
constexpr double kWorthTrying = 0.7;

// A fit of this many components is twice as large as a tone model's. Among so many no weak component
// becomes a path, so the first stage need not be exact, nor try mirror images. That saves a
// fifth of the steps on streets.
constexpr int kManyComponents = 8;

} // namespace

// A lone component that explains x noise variances has a gain penalty of log(1 + x).
double Search::price() const {
    const int antennas = problem_.data->antennas;
    return threshold_ - antennas * std::log1p(threshold_ / antennas);
}

double Search::cost_of_components(double noise) const {
    Prior prior;
    prior.least_variance = noise / problem_.data->cells;
    double total = 0;
    for (const Component& component : best_.model().components)
        total += price() + prior.gain_penalty(component, problem_.data->antennas);
    return total;
}

void Search::start(const Problem& problem, double false_alarm, std::optional<double> clock,
                   const Transient& transient) {
    problem_ = problem;
    const Observation& data = *problem.data;
    scanner_.prepare(data, problem.region);
    threshold_ = scanner_.threshold(false_alarm, data.antennas);
    const bool fits_clock = problem.prior.clock_variance > 0;
    const std::vector<double> flat(data.rows());
    best_.evaluation.model = {{},   fits_clock ? clock.value_or(0) : 0,     flat,
                              flat, std::vector<double>(data.modes.size()), transient};
    if (fits_clock && !clock)
        find_clock();
    best_.evaluation.keep_gains(data);
    best_.promised = 0, best_.has_curvature = false, density_ = {};
    held_back_.reset();
}

// A walk of n steps with the variance q takes its slowest shape, at a power of P, for P pi^2 / (2 n q) nats.
// So it can stand in for components up to the share of the power at which that is their price.
void Search::hold_back_walks() {
    const WalkSteps walks = std::exchange(problem_.prior.walks, {});
    held_back_ = {walks,
                  2 * price() * problem_.data->symbols * std::max(walks.phase, walks.level) / (kPi * kPi)};
}

void Search::release_walks() {
    problem_.prior.walks = std::exchange(held_back_, std::nullopt)->walks;
    best_.has_curvature = false, best_.promised = HUGE_VAL;
}

// The right clock makes the strongest path sharpest. In one step of this grid a path drifts by a cell over
// the frame, which the refinement can make up; the grid covers 2.5 deviations of the prior, in at most a
// hundred steps.
void Search::find_clock() {
    const Observation& data = *problem_.data;
    const double step = data.delay_cell() / data.symbols;
    const int steps = int(std::min(2.5 * std::sqrt(problem_.prior.clock_variance) / step, 50.0));
    double sharpest = 0, clock = 0;
    for (int i = -steps; steps && i <= steps; ++i) {
        best_.evaluation.model.clock = i * step;
        best_.evaluation.keep_gains(data);
        for (const Peak& peak : scanner_.scan(data, best_.evaluation, 1, 0))
            if (peak.energy > sharpest)
                sharpest = peak.energy, clock = i * step;
    }
    best_.evaluation.model.clock = clock;
}

void Search::restart(const Prior& prior, Model model) {
    const double misfit = best_.evaluation.misfit;
    problem_.prior = prior;
    scanner_.prepare(*problem_.data, problem_.region); // The nodes move if rows have been left out.
    if (prior.walks.phase == 0)
        std::fill(model.phase.begin(), model.phase.end(), 0);
    if (prior.walks.level == 0)
        std::fill(model.level.begin(), model.level.end(), 0);
    const double noise = prior.noise(*problem_.data, model, misfit);
    if (model.size() < kManyComponents)
        return refiner_.fit(problem_, model, noise, threshold_, best_);
    // The next round refines all components anyway.
    best_.evaluation.model = std::move(model);
    best_.evaluation.solve_gains(*problem_.data, prior, noise);
    best_.has_curvature = false, best_.promised = threshold_;
}

// Where the common phase is free, an echo at the strongest path's delay shows only as a beat in amplitude,
// which does not tell the sign of its Doppler. Only the phase's prior does. So this tries the other sign for
// trial_'s component `added`, with the change of phase that keeps the channel as it was.
void Search::try_mirror_image(int added) {
    const Observation& data = *problem_.data;
    Model model = trial_.model();
    const Component strong = *std::max_element(model.components.begin(), model.components.end(), weaker);
    Component& weak = model.components[added];
    // A quarter of a cell away, the two differ enough over frequency for the scan to tell the sign.
    if (problem_.prior.walks.phase == 0 || !weaker(weak, strong) ||
        std::abs(weak.delay - strong.delay) > 0.25 * data.delay_cell())
        return;
    Complex ratio = 0;
    for (int m = 0; m < data.antennas; ++m)
        ratio += weak.gains[m] * std::conj(strong.gains[m]) / strong.power();
    const double offset = weak.doppler - strong.doppler;
    const Region& region = problem_.region;
    weak.delay = std::clamp(2 * strong.delay - weak.delay, region.delay.low, region.delay.high);
    weak.doppler = std::clamp(strong.doppler - offset, region.doppler.low, region.doppler.high);
    const auto turn = [&](int r) { return 2 * std::arg(1.0 + ratio * unit_phasor(offset * data.time[r])); };
    for (int r = 0; r < data.rows(); ++r)
        model.phase[r] += turn(r) - turn(data.rows() / 2);
    // The two differ by little, so rough fits cannot tell.
    refiner_.fit(problem_, model, trial_.noise(problem_), kTrialTolerance, alternative_);
    refiner_.go_on(problem_, kTrialTolerance, trial_);
    if (alternative_.cost(problem_) < trial_.cost(problem_))
        std::swap(trial_, alternative_);
}

// Drops the component that is least worth its price, for as long as that pays. The Wald statistic holds the
// gain's prior as a Gaussian, so that part is exchanged for the true penalty.
void Search::prune() {
    pruned_ = true;
    const int antennas = problem_.data->antennas;
    while (best_.size() > 1) {
        refiner_.finish(problem_, kTrialTolerance, best_);
        const double noise = best_.noise(problem_);
        posterior_.find(problem_, best_);
        int weakest = -1;
        density_ = {};
        double lowest = price();
        for (int p = 0; p < best_.size(); ++p) {
            const Component& component = best_.model().components[p];
            const double evidence = posterior_.evidence(p);
            density_.count(evidence / threshold_);
            const double worth = evidence +
                                 component.power() / problem_.prior.gain_variance(component, antennas) -
                                 problem_.prior.gain_penalty(component, antennas);
            if (worth < lowest)
                lowest = worth, weakest = p;
        }
        if (weakest < 0)
            return;
        Model model = best_.model();
        std::vector<double> change = posterior_.without(weakest);
        const double reach = overreach(*problem_.data, posterior_.unknowns(), change, model.size());
        for (double& value : change)
            value /= std::max(1.0, reach);
        posterior_.unknowns().move(change, model);
        confine(problem_.region, model);
        model.components.erase(model.components.begin() + weakest);
        refiner_.fit(problem_, model, noise, kTrialTolerance, alternative_);
        if (priced(alternative_) > priced(best_))
            return;
        std::swap(best_, alternative_);
    }
}

// One round of the search. Returns the evidence of the first component that it added, or zero.
double Search::add_components(int most, bool diffuse) {
    const double noise = best_.noise(problem_);
    problem_.prior.least_variance = noise / problem_.data->cells;
    const Proposal proposal =
        proposer_.propose(problem_, best_, scanner_, {most, kWorthTrying * threshold_, threshold_, diffuse});
    if (symptoms)
        symptoms->look(problem_, best_, proposal, threshold_);
    if (proposal.model.size() == best_.size()) {
        proposer_.lend_curvature(best_);
        return 0;
    }
    if (!diffuse && held_back_ && proposal.least_share < held_back_->share &&
        proposal.model.size() < kManyComponents)
        release_walks();
    const double tolerance = std::max(kTrialTolerance, kRoughShare * (proposal.evidence - 2 * threshold_));
    refiner_.fit(problem_, proposal.model, noise, tolerance, trial_);
    for (int p = best_.size(); !diffuse && trial_.size() < kManyComponents && p < trial_.size(); ++p)
        try_mirror_image(p);
    if (!(priced(trial_) < priced(best_)))
        return 0;
    std::swap(best_, trial_);
    pruned_ = false;
    return proposal.evidence;
}

void Search::grow(int most, Stage stage) {
    const bool diffuse = stage == Stage::kDiffuse;
    const auto hands_on = [&] { return stage == Stage::kFirst && best_.size() >= kManyComponents; };
    while (best_.size() < most) {
        double evidence = add_components(most - best_.size(), diffuse);
        if (!evidence && !diffuse && held_back_ && !hands_on())
            release_walks();
        // What a rough fit leaves can hide a weak component from the scan, so the search ends on a good one.
        if (!evidence && best_.promised > threshold_) {
            refiner_.go_on(problem_, kTrialTolerance, best_);
            evidence = add_components(most - best_.size(), diffuse);
        }
        if (!evidence || (hands_on() && evidence < kDiffuseReach * threshold_))
            break;
    }
    // Going down to the noise only adds to the worth of the components that were there.
    if (!hands_on() && !(diffuse && pruned_))
        prune();
}

void Search::grow_to(int count) {
    while (best_.size() < count) {
        Proposal proposal = proposer_.propose(problem_, best_, scanner_, {1, 0, 0, false});
        if (symptoms)
            symptoms->look(problem_, best_, proposal, threshold_);
        if (proposal.model.size() == best_.size()) // the residual is zero
            proposal.model.components.push_back(
                {problem_.region.delay.middle(), problem_.region.doppler.middle()});
        refiner_.fit(problem_, proposal.model, best_.noise(problem_), kTrialTolerance, trial_);
        try_mirror_image(best_.size());
        std::swap(best_, trial_);
    }
    if (symptoms)
        symptoms->look(problem_, best_, {{}, 0}, threshold_);
}

void Search::polish() {
    if (!best_.size())
        return;
    refiner_.finish(problem_, density_.is_dense() ? kDenseTolerance : kFinalTolerance, best_);
    posterior_.find(problem_, best_);
}

} // namespace gr::multipath
