#include <gnuradio/multipath/fit/joint_estimator.h>
#include <gnuradio/multipath/fit/paths/arrivals.h>
#include <gnuradio/multipath/fit/search/widening.h>

#include <algorithm>
#include <utility>

namespace gr::multipath {
namespace {

// A street needs 10 to 25 components at 1500 bytes, and the work of a step grows with the cube of their
// number.
constexpr int kMostComponents = 48;

// In standard deviations. A walk that is taken for real absorbs part of the channel, so this is kept as rare
// as a false path.
constexpr double kWalkShown = 4;

// Chi-square with three degrees of freedom, one for each mode, exceeds this once in a thousand times.
constexpr double kAllowedDistance = 16.3;

// Each round of cleaning lowers what a poor first look left by 20 dB or more, and another follows only if the
// squared error was halved.
constexpr int kMostCleanings = 3;

// A limit on the work. It lets a frame have all three faults, and further tries at each.
constexpr int kMostRefits = 8;

} // namespace

JointEstimator::JointEstimator(EstimatorSettings settings)
    : settings_(std::move(settings)), to_delay_(2 * kPi / settings_.symbol_time),
      to_doppler_(2 * kPi * settings_.symbol_period), to_clock_(to_doppler_ / settings_.symbol_time),
      region_{{settings_.delay.low * to_delay_, settings_.delay.high * to_delay_},
              {settings_.doppler.low * to_doppler_, settings_.doppler.high * to_doppler_}},
      frame_(settings_.subcarriers, std::max(-region_.doppler.low, region_.doppler.high)) {
    frame_.may_mirror = !settings_.paths;
}

Windows JointEstimator::windows(const FrameHints& hints) const {
    const double period = settings_.symbol_period / settings_.symbol_time;
    return {period, hints.lead.value_or(0) / settings_.symbol_time, hints.clock.value_or(0) * period};
}

// Takes a first look at the frame, and sets the prior under which arrivals are sought.
//
// A walk's steps are known only within limits. An arrival must hold against the largest that they may be, so
// that no drift of the radios becomes a path. The scatter is later fitted with only the steps that the frame
// shows, so that the walks take nothing from the channel. A slow drift does not show outside the Doppler
// range, which is why the level may always have its usual steps, and the phase steps as large.
void JointEstimator::start(const FrameHints& hints, const Hypothesis& hypothesis) {
    const auto measured = frame_.take_first_look(hypothesis.transient);
    Prior prior;
    prior.settling = hypothesis.transient.parts();
    if (const auto& radio = settings_.radio) {
        const WalkSteps usual{std::pow(radio->phase_step, 2), std::pow(radio->level_step, 2)};
        prior.walks = seen_steps_ = usual;
        if (measured) {
            const auto [phase, level] = *measured;
            const auto shown = [](MeasuredStep step) {
                return step.variance > kWalkShown * step.uncertainty ? step.variance : 0;
            };
            seen_steps_ = {shown(phase), shown(level)};
            const double possible =
                std::min(usual.phase, std::max(usual.level, phase.variance + phase.uncertainty));
            prior.walks = {std::max(seen_steps_.phase, possible), std::max(seen_steps_.level, usual.level)};
            frame_.follow_walks(seen_steps_);
        }
        prior.clock_variance = std::pow(radio->clock_deviation * to_clock_, 2);
    }
    Model empty;
    frame_.reduce(data_, empty);
    search_.start({&data_, hypothesis.region, prior}, settings_.false_alarm,
                  hints.clock ? std::optional(*hints.clock * to_clock_) : std::nullopt, hypothesis.transient);
    search_.set_floor(model_error());
    if (search_.symptoms)
        search_.symptoms->set_phase_noise(seen_steps_.phase > 0);
    if (fits_scatter() && seen_steps_.phase == 0 && seen_steps_.level == 0)
        search_.hold_back_walks();
}

// The share of the frame's power that a component must explain to be a path. It gives way to a wide dynamic
// range, with 10 dB to spare since the strongest path holds only part of the power.
double JointEstimator::model_error() const {
    if (settings_.coarse_floor && !settings_.paths)
        return *settings_.coarse_floor;
    return settings_.radio && !settings_.paths
               ? std::min(settings_.radio->model_error, 0.1 / settings_.dynamic_range)
               : 0;
}

void JointEstimator::grow_arrivals() {
    settings_.paths
        ? search_.grow_to(settings_.paths)
        : search_.grow(kMostComponents, fits_scatter() ? Search::Stage::kFirst : Search::Stage::kOnly);
}

// With the channel known, whatever else the frame holds stands out, and the reduction can be made exact.
// Returns by what factor that lowered the squared error.
double JointEstimator::clean(const FrameHints& hints, const std::optional<Prefix>& prefix) {
    Model model = search_.fit().model();
    const Prior prior = search_.problem().prior;
    const double before = data_.outside + search_.fit().evaluation.misfit;
    frame_.take(model);
    frame_.follow_walks(prior.walks);
    bool changed = prefix && frame_.subtract_prefix_interference(*prefix, model);
    if (settings_.radio) {
        changed |= frame_.subtract_leakage(windows(hints), hints.carrier * settings_.symbol_time);
        changed |= frame_.leave_out_spoilt_rows();
    }
    // The nodes hold a fast transient exactly only as far as it was known when they were made.
    if (!changed && frame_.reduces_exactly() && !prior.settling.count())
        return 1;
    frame_.reduce(data_, model);
    search_.restart(prior, model);
    return before / (data_.outside + search_.fit().evaluation.misfit);
}

// The first mode's coefficient is 1 or -1 if one end holds all the filtering, and 0 if the two are alike.
// Where the frame allows just one of these cases, that is taken as exact, so that the modes cost close paths
// no accuracy.
void JointEstimator::settle_coefficients() {
    Model model = search_.fit().model();
    Prior prior = search_.problem().prior;
    int allowed = 0;
    for (double first : {-1.0, 0.0, 1.0}) {
        std::vector<double> coefficients(model.coefficients.size());
        coefficients[0] = first;
        if (search_.posterior().distance_of_coefficients(coefficients) < kAllowedDistance)
            ++allowed, model.coefficients = coefficients;
    }
    prior.holds_coefficients = true;
    if (allowed == 1) {
        search_.restart(prior, model);
        search_.polish();
    }
}

// Goes on down to the noise, with components that can only be scatter.
void JointEstimator::add_scatter() {
    Prior prior = search_.problem().prior;
    prior.diffuse_variance =
        kDiffuseReach * search_.fit().noise(search_.problem()) * search_.threshold() / data_.cells;
    prior.floor = 0;
    prior.walks = seen_steps_;
    search_.restart(prior, search_.fit().model());
    search_.grow(kMostComponents, Search::Stage::kDiffuse);
}

Estimate JointEstimator::report(const FrameHints& hints, const std::optional<Prefix>& prefix) {
    const Model& model = search_.fit().model();
    const auto [total, white] = frame_.leftover(model.size() * (data_.antennas + 1));
    const double power = frame_.power_scale();
    // Noise alone must still have a signal to compare with; -30 dB is below anything that decodes.
    Estimate estimate{{},
                      {},
                      white * power,
                      std::max(1 - white, 1e-3) * power,
                      total * power,
                      settings_.radio ? std::optional(model.clock / to_clock_) : std::nullopt,
                      model.coefficients};
    // The two estimates of the noise differ by chance with a standard deviation of up to 1.4 total /
    // sqrt(freedom), which 64-QAM reaches. Four of those are allowed for.
    const double structured = structured_ =
        std::max(0.0, total - white - 5.6 * total / std::sqrt(data_.freedom));
    const Arrivals arrivals =
        find_arrivals(search_, settings_, {1 - total, structured, hints.response_error});

    const auto wave = [&](const Component& component) {
        // Back from the middle of the frame to row 0 and subcarrier 0.
        const double doppler = component.doppler - model.clock * frame_.middle_subcarrier();
        const double phase = frame_.first_phase() - doppler * 0.5 * (data_.symbols - 1) +
                             component.delay * frame_.middle_subcarrier();
        const double size = frame_.gain_scale() / (prefix ? prefix->seen_share(component.delay) : 1);
        Wave made{component.delay / to_delay_, doppler / to_doppler_, antennas_.restore(component.gains)};
        for (Complex& gain : made.gains)
            gain *= size * unit_phasor(phase);
        return made;
    };
    for (const Arrival& arrival : arrivals.paths)
        estimate.paths.push_back(
            {wave(arrival.component), arrival.delay_std / to_delay_, arrival.doppler_std / to_doppler_,
             arrival.relative_delay_std / to_delay_, arrival.relative_doppler_std / to_doppler_,
             find_plane_wave(arrival, arrivals, data_, antennas_.live(), settings_.antenna_tolerance_db)});
    for (const Component& component : arrivals.scatter)
        estimate.scatter.push_back(wave(component));
    return estimate;
}

bool JointEstimator::load(const FrameView& frame, const FrameHints& hints, const Hypothesis& hypothesis) {
    const double carrier = hints.carrier * settings_.symbol_time;
    std::vector<int> around_dc;
    if (settings_.radio && !settings_.coarse_floor) {
        around_dc = columns_around_dc(settings_.subcarriers, carrier);
        if (!search_.symptoms)
            search_.symptoms.emplace();
        search_.symptoms->watch(around_dc, hypothesis.notch);
    }
    around_dc.resize(hypothesis.notch);
    frame_.set_fastest(std::max(-hypothesis.region.doppler.low, hypothesis.region.doppler.high));
    return frame_.load(notch_.leave_out(frame, settings_.subcarriers, carrier, std::move(around_dc)));
}

// In the order in which they are tried. The first two faults also drive components to the region's edges.
std::vector<JointEstimator::Suspicion> JointEstimator::suspicions(const FrameHints& hints, Hypothesis held) {
    const Model& model = search_.fit().model();
    held.transient = model.transient;
    std::vector<Suspicion> found;
    if (const auto& symptoms = search_.symptoms) {
        if (symptoms->notch())
            found.push_back({Suspicion::kNotch, {held.region, symptoms->notch(), held.transient}});
        // What a decay of the first order leaves has no shape to watch for. It ends as scatter, unless a walk
        // takes it.
        const bool has_scatter = std::any_of(model.components.begin(), model.components.end(),
                                             [](const Component& each) { return each.diffuse; });
        const auto next = [&](Decay fitted, const Decay& lacking, double step) {
            if (fitted.order == 1 && (lacking.order || (has_scatter && step == 0)))
                fitted.order = 2;
            return fitted.order ? fitted : lacking;
        };
        const Transient lacking = symptoms->transient(),
                        fuller{next(held.transient.phase, lacking.phase, seen_steps_.phase),
                               next(held.transient.level, lacking.level, seen_steps_.level)};
        // A decay that is new must not stand or fall with the other's order.
        const Transient added{(held.transient.phase.order ? held.transient : lacking).phase,
                              (held.transient.level.order ? held.transient : lacking).level};
        int orders = held.transient.parts().count();
        for (const Transient& each : {added, fuller})
            if (each.parts().count() > std::exchange(orders, each.parts().count()))
                found.push_back({Suspicion::kTransient, {held.region, held.notch, each}});
    }
    if (hints.may_widen && !settings_.coarse_floor)
        for (const Region& region :
             wider_regions(region_, held.region, data_, model,
                           structured_ > 0 ? frame_.place_of_residual() : std::nullopt))
            found.push_back({Suspicion::kOutside, {region, held.notch, held.transient}});
    return found;
}

// Of the fit, in nats, on a scale that all hypotheses with the same notch share. Each order of a decay pays
// what a component must explain. One that outlasts the frame cannot be told from the channel's own fading.
double JointEstimator::improbability() {
    const Prior& prior = search_.problem().prior;
    const Transient& transient = search_.fit().model().transient;
    for (const Decay& decay : {transient.phase, transient.level})
        if (decay.order && decay.time() > data_.symbols)
            return HUGE_VAL;
    const auto [nats, noise] = frame_.marginal_likelihood(prior.walks);
    return nats + search_.cost_of_components(noise) + prior.settling.count() * search_.threshold();
}

void JointEstimator::add_needed_ranges(Estimate& estimate) const {
    const auto take_in = [](std::optional<Range>& needed, Range given, double value) {
        if (const Range range = needed.value_or(given); !given.holds(value))
            needed = {std::min(range.low, value), std::max(range.high, value)};
    };
    for (const Component& component : search_.fit().model().components)
        if (!component.diffuse && !region_.holds(component)) {
            take_in(estimate.needed_delays, settings_.delay, component.delay / to_delay_);
            take_in(estimate.needed_dopplers, settings_.doppler, component.doppler / to_doppler_);
        }
}

void JointEstimator::copy_out(Sample* channel, Sample* cleaned) {
    if (channel) {
        frame_.copy_channel(channel);
        notch_.fill_channel(frame_, channel);
        antennas_.restore(channel);
    }
    if (cleaned) {
        frame_.copy_cleaned(cleaned);
        notch_.fill_received(cleaned);
        antennas_.restore(cleaned);
    }
}

Estimate JointEstimator::estimate(const FrameView& frame, const FrameHints& hints, Sample* channel,
                                  Sample* cleaned) {
    const auto as_given = [&](const FrameView& view, Sample* its_channel, Sample* its_cleaned) {
        return estimate_as_given(view, hints, its_channel, its_cleaned);
    };
    return chains_.estimate(frame, hints.carrier, as_given, channel, cleaned);
}

Estimate JointEstimator::estimate_as_given(const FrameView& frame, const FrameHints& hints, Sample* channel,
                                           Sample* cleaned) {
    const FrameView balanced = antennas_.balance(frame, columns());
    Hypothesis held{region_};
    if (!balanced.antennas || !load(balanced, hints, held)) {
        const size_t cells = size_t(frame.antennas) * frame.rows * columns();
        if (channel)
            std::fill_n(channel, cells, Sample());
        if (cleaned)
            std::copy_n(frame.received, cells, cleaned);
        return {{}, {}, 0, 0, 0, settings_.radio ? std::optional(0.0) : std::nullopt};
    }
    Estimate estimate = fit(hints, held);
    copy_out(channel, cleaned);
    std::vector<Suspicion> open = suspicions(hints, held);
    double least = open.empty() ? 0 : improbability();
    for (int refits = 0; refits < kMostRefits && !open.empty(); ++refits) {
        const auto [kind, hypothesis] = open.front();
        open.erase(open.begin());
        if (!load(balanced, hints, hypothesis))
            continue;
        Estimate other = fit(hints, hypothesis);
        const Notch::Depth depth = notch_.measure(frame_);
        const double nats = improbability();
        // A notch changes the data, so its own depth decides. A wider region has no price in the cost.
        const double margin = kind == Suspicion::kOutside ? search_.threshold() : 0;
        if (!(kind == Suspicion::kNotch ? depth.evidence > search_.threshold() : nats < least - margin))
            continue;
        estimate = std::move(other), held = hypothesis, least = nats;
        estimate.coefficients.resize(frame.modes.size()); // without those of a notch's tail
        if (held.notch)
            estimate.notch = {held.notch, depth.gain};
        add_needed_ranges(estimate);
        copy_out(channel, cleaned);
        // The other way to reach a delay still has its turn.
        if (kind != Suspicion::kOutside || open.empty())
            open = suspicions(hints, held);
    }
    return estimate;
}

Estimate JointEstimator::fit(const FrameHints& hints, const Hypothesis& hypothesis) {
    std::optional<Prefix> prefix;
    if (hints.lead)
        // The window is taken to have the fewest samples, a power of two, that hold all subcarriers.
        prefix.emplace(windows(hints), 1 << int(std::ceil(std::log2(frame_.span()))), frame_.rows(),
                       antennas_.skews());
    start(hints, hypothesis);
    grow_arrivals();
    // What the first guess of a transient misses passes for steps of a walk, so those are measured again.
    if (hypothesis.transient.parts().count() && (seen_steps_.phase > 0 || seen_steps_.level > 0)) {
        frame_.forget_fit();
        start(hints, {hypothesis.region, hypothesis.notch, search_.fit().model().transient});
        grow_arrivals();
    }
    for (int round = 0; round < kMostCleanings && search_.fit().size(); ++round) {
        const double gain = clean(hints, round ? std::nullopt : prefix);
        if (gain != 1)
            grow_arrivals();
        if (!(gain > 2))
            break;
    }

    if (fits_scatter() && search_.fit().size())
        add_scatter();
    search_.polish();
    if (!data_.modes.empty() && !hypothesis.notch && search_.fit().size())
        settle_coefficients();

    frame_.take(search_.fit().model());
    frame_.follow_walks(search_.problem().prior.walks);
    return report(hints, prefix);
}

} // namespace gr::multipath
