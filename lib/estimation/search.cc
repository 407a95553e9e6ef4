#include <gnuradio/multipath/estimation/search.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

// In evidence, which is half the squared distance to the optimum in standard deviations.
constexpr double kFinalTolerance = 0.004, kRadioTolerance = 0.1, kTrialTolerance = 0.5, kMirrorTolerance = 2;
// Beside a path that is still missing, precision is wasted: this share of its evidence is close enough.
constexpr double kRoughShare = 0.03;

constexpr int kStepsPerFit = 30;
constexpr int kEvaluationsPerPath = 12; // bounds the work on a channel that paths cannot explain
constexpr double kWorthTrying = 0.7;    // of the threshold; the scan's grid and radio errors cost it the rest
// Fitted beyond max_paths or below the dynamic range, so that the last paths are judged without them.
constexpr int kSpareComponents = 2;

// Adds to the common phase and level what `change` does to them, leaving the middle row as it is.
template <typename Change> void shift_walks(Model& model, int rows, Change change) {
    const Complex middle = change(rows / 2);
    for (int l = 0; l < rows; ++l) {
        const Complex shift = change(l) - middle;
        model.level[l] += shift.real();
        model.phase[l] += shift.imag();
    }
}

} // namespace

Refiner::Effort Search::effort(double tolerance) const {
    const long left = rules_.paths ? kStepsPerFit : last_evaluation_ - refiner_.evaluations;
    return {int(std::clamp<long>(left, 2, kStepsPerFit)),
            std::max(tolerance, limits_.radio ? kRadioTolerance : kFinalTolerance), !rules_.paths};
}

double Search::least_fall() const {
    return std::max(threshold_ * best_.noise(), rules_.model_error * data_->cells);
}

double Search::leftover() const {
    return peak_ > threshold_ * best_.noise() ? peak_ : 0;
}

// A path must beat the noise, and either explain more than the model's own error or make the radios' errors
// much more likely.
bool Search::earns_place(const Fit& with, const Fit& without) const {
    const double evidence = with.evidence_over(without);
    return evidence > threshold_ &&
           (without.evaluation.misfit - with.evaluation.misfit > rules_.model_error * data_->cells ||
            without.penalty - with.penalty > 3 * threshold_);
}

void Search::start(const Observation& data, std::optional<double> clock) {
    data_ = &data;
    scanner_.prepare(data, limits_);
    threshold_ = scanner_.threshold(rules_.false_alarm);
    peak_ = 0;
    Model empty{{}, 0, std::vector<double>(data.padded_rows()), std::vector<double>(data.padded_rows())};
    if (limits_.radio && !clock) {
        // The right clock makes the strongest path sharpest.
        const double step = data.delay_cell() / data.rows;
        const int steps = int(std::min(2.5 * limits_.radio->clock / step, 50.0));
        double sharpest = 0;
        for (int i = -steps; steps && i <= steps; ++i) {
            empty.clock = i * step;
            refiner_.fit(data, limits_, empty, effort(0), best_);
            if (const double peak = scanner_.scan(data, best_.evaluation).plain.fall; peak > sharpest)
                sharpest = peak, clock = empty.clock;
        }
    }
    empty.clock = limits_.radio ? clock.value_or(0) : 0;
    refiner_.fit(data, limits_, empty, effort(0), best_);
    last_evaluation_ = refiner_.evaluations + kEvaluationsPerPath * (rules_.max_paths + kSpareComponents);
}

// Leaves in trial_ the best fit with one more path.
void Search::try_candidate(const ScanResult& found, double tolerance) {
    for (const Candidate* candidate : {&found.best, &found.plain}) {
        Model model = best_.model();
        model.paths.push_back(candidate->path);
        refiner_.fit(*data_, limits_, model, effort(tolerance), trial_);
        try_mirror_image();
        if (!cancels(trial_.evaluation, rules_.paths))
            return;
    }
}

// For a path that is asked for but would only sharpen a cancelling pair: the best place where it does not.
void Search::place_elsewhere() {
    constexpr int kPlaces = 5;
    for (int i = 0; i < kPlaces * kPlaces; ++i) {
        Model model = best_.model();
        model.paths.push_back({limits_.delay.low + limits_.delay.width() * (i / kPlaces) / (kPlaces - 1),
                               limits_.doppler.low + limits_.doppler.width() * (i % kPlaces) / (kPlaces - 1),
                               0});
        refiner_.fit(*data_, limits_, model, {0, 0, false}, rival_);
        if (!cancels(rival_.evaluation, true) &&
            (cancels(trial_.evaluation, true) || rival_.evidence_over(trial_) > 0))
            std::swap(trial_, rival_);
    }
    refiner_.resume(*data_, limits_, effort(0), trial_);
}

// Where the common phase is free, an echo at the strongest path's delay shows only as a beat in amplitude,
// which does not tell the sign of its Doppler. Tries the other sign of trial_'s newest path.
void Search::try_mirror_image() {
    const auto& paths = trial_.model().paths;
    if (!limits_.radio || paths.size() < 2)
        return;
    const Path &strong = *std::max_element(paths.begin(), paths.end() - 1, weaker), &weak = paths.back();
    if (std::abs(weak.delay - strong.delay) > 0.25 * data_->delay_cell())
        return;
    Model model = trial_.model();
    const Complex ratio = weak.gain / (strong.gain + 1e-100);
    const double offset = weak.doppler - strong.doppler;
    model.paths.back() = {std::clamp(2 * strong.delay - weak.delay, limits_.delay.low, limits_.delay.high),
                          std::clamp(strong.doppler - offset, limits_.doppler.low, limits_.doppler.high),
                          std::conj(ratio) * strong.gain};
    shift_walks(model, data_->rows, [&](int l) {
        return Complex(0, 2 * std::arg(1.0 + ratio * unit_phasor(offset * data_->time[l])));
    });
    // The two differ by little, so rough fits cannot tell.
    refiner_.fit(*data_, limits_, model, effort(kMirrorTolerance), rival_);
    refiner_.resume(*data_, limits_, effort(kMirrorTolerance), trial_);
    if (rival_.evidence_over(trial_) > 0)
        std::swap(trial_, rival_);
}

// An echo at the strongest path's very delay leaves no residual: phase and level follow its beat. So where
// the level holds much of the evidence, look for the beat there.
bool Search::take_echo_from_level(double rival_evidence) {
    const int rows = data_->rows;
    if (!limits_.radio || walk_penalty(best_.model().level, rows, limits_.radio->level_step) <
                              std::max(rival_evidence, threshold_))
        return false;
    Model model = best_.model();
    const auto [lowest, highest] = std::minmax_element(model.level.begin(), model.level.begin() + rows);
    if (std::pow(*highest - *lowest, 2) * rules_.dynamic_range < 2)
        return false;

    const Path strong = *std::max_element(model.paths.begin(), model.paths.end(), weaker);
    const double mean = std::accumulate(model.level.begin(), model.level.begin() + rows, 0.0) / rows;
    Path echo{strong.delay, strong.doppler, 0};
    for (double doppler : scanner_.dopplers()) {
        const Complex step = unit_phasor(strong.doppler - doppler);
        Complex beat = 0, turn = unit_phasor((strong.doppler - doppler) * data_->time[0]);
        for (int l = 0; l < rows; ++l, turn *= step)
            beat += (model.level[l] - mean) * turn;
        if (std::norm(beat) > std::norm(echo.gain))
            echo.doppler = doppler, echo.gain = beat;
    }
    const Complex ratio = echo.gain * std::min(2.0 / rows, 0.9 / (std::abs(echo.gain) + 1e-100));
    shift_walks(model, rows, [&](int l) {
        return -std::log(1.0 + ratio * unit_phasor((echo.doppler - strong.doppler) * data_->time[l]));
    });
    echo.gain = ratio * strong.gain;
    model.paths.push_back(echo);
    refiner_.fit(*data_, limits_, model, effort(kTrialTolerance), trial_);
    try_mirror_image();
    if (!earns_place(trial_, best_) || cancels(trial_.evaluation, false))
        return false;
    std::swap(best_, trial_);
    return true;
}

void Search::grow_to_count() {
    while (best_.paths() < rules_.paths) {
        try_candidate(scanner_.scan(*data_, best_.evaluation), best_.paths() + 1 < rules_.paths ? 1 : 0);
        if (cancels(trial_.evaluation, true))
            place_elsewhere();
        std::swap(best_, trial_);
    }
}

void Search::grow_while_significant() {
    bool level_may_hold_echo = true;
    for (int faint = 0;;) {
        const ScanResult found = scanner_.scan(*data_, best_.evaluation);
        peak_ = found.peak();
        // The error of a rough fit can pass for a path, though not for a much larger one.
        if (best_.promised > std::max(1.0, 10 * kRoughShare * found.best.fall / best_.noise()) &&
            refiner_.evaluations < last_evaluation_) {
            const long before = refiner_.evaluations;
            refiner_.resume(*data_, limits_, effort(kRoughShare * found.best.fall / best_.noise()), best_);
            if (refiner_.evaluations > before && found.best.fall > kWorthTrying * least_fall())
                continue;
        }
        if (best_.paths() >= rules_.max_paths + kSpareComponents || faint >= kSpareComponents ||
            refiner_.evaluations >= last_evaluation_ || data_->cells < 4 * (best_.paths() + 1))
            break;
        const double evidence = found.best.fall / best_.noise();
        if (level_may_hold_echo && best_.paths()) {
            const long before = refiner_.evaluations;
            if (take_echo_from_level(evidence / 4))
                continue;
            level_may_hold_echo = refiner_.evaluations == before;
        }
        if (found.best.fall < kWorthTrying * least_fall())
            break;

        try_candidate(found, std::max(kTrialTolerance, kRoughShare * (evidence - 2 * threshold_)));
        if (!earns_place(trial_, best_) || cancels(trial_.evaluation, false))
            break;
        std::swap(best_, trial_);
        const auto& paths = best_.model().paths;
        faint += std::norm(paths.back().gain) * rules_.dynamic_range <
                 std::min(1.0, std::norm(std::max_element(paths.begin(), paths.end(), weaker)->gain));
    }
    refiner_.resume(*data_, limits_, effort(kRoughShare * leftover() / best_.noise()), best_);
    if (leftover() == 0)
        return;
    // Measure it on a fresh residual; that of the last step still holds what the gains then took away.
    refiner_.fit(*data_, limits_, Model(best_.model()), {0, 0, true}, best_);
    peak_ = scanner_.scan(*data_, best_.evaluation).peak();
}

void Search::grow() {
    rules_.paths ? grow_to_count() : grow_while_significant();
}

void Search::regrow() {
    const bool gave_up = leftover() > 0 && best_.paths() > rules_.max_paths;
    refiner_.fit(*data_, limits_, Model(best_.model()), effort(kRoughShare * leftover() / best_.noise()),
                 best_);
    if (!gave_up)
        grow();
}

void Search::drop_needless() {
    while (best_.paths() > 1 && best_.paths() <= rules_.max_paths + 1) {
        last_evaluation_ = std::max(last_evaluation_, refiner_.evaluations + kEvaluationsPerPath);
        const Eigen::MatrixXd& covariance = best_.covariance();
        int weakest = -1;
        double lowest = 2 * least_fall() / best_.noise();
        for (int p = 0; p < best_.paths(); ++p)
            if (const double score = significance(best_.model().paths[p], covariance, p, best_.noise());
                score < lowest)
                lowest = score, weakest = p;
        if (weakest < 0)
            return;
        Model model = best_.model();
        model.paths.erase(model.paths.begin() + weakest);
        refiner_.fit(*data_, limits_, model, effort(kTrialTolerance), trial_);
        if (earns_place(best_, trial_) || cancels(trial_.evaluation, false))
            return;
        std::swap(best_, trial_);
        refiner_.resume(*data_, limits_, effort(0), best_);
    }
}

void Search::settle_on(const std::vector<Path>& paths, bool refine) {
    Model model = best_.model();
    model.paths = paths;
    refiner_.fit(*data_, limits_, model, {refine ? kStepsPerFit : 0, effort(0).tolerance, false}, best_);
}

} // namespace gr::multipath
