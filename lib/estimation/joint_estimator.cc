#include <gnuradio/multipath/estimation/joint_estimator.h>

#include <algorithm>
#include <limits>
#include <numeric>

namespace gr::multipath {
namespace {

// In evidence, which is half the squared distance to the optimum in standard deviations.
constexpr double kFinalTolerance = 0.004;
constexpr double kRadioTolerance = 0.05;
// While paths are still missing, precision is wasted: a share of the squared error is close enough.
constexpr double kRoughShare = 0.02;

constexpr int kStepsPerFit = 30;
constexpr int kEvaluationsPerPath = 20; // bounds the work on a channel that paths cannot explain
constexpr double kWorthTrying = 0.7;    // of the threshold; the scan's grid and radio errors cost it the rest
constexpr double kPeakOverMean = 3;     // of diffuse scatter, over the few dozen cells that it covers

} // namespace

JointEstimator::JointEstimator(EstimatorSettings settings)
    : settings_(std::move(settings)), to_delay_(2 * kPi / settings_.symbol_time),
      to_doppler_(2 * kPi * settings_.symbol_period), to_clock_(to_doppler_ / settings_.symbol_time) {
    limits_.delay = {settings_.delay.low * to_delay_, settings_.delay.high * to_delay_};
    limits_.doppler = {settings_.doppler.low * to_doppler_, settings_.doppler.high * to_doppler_};
    if (const auto& radio = settings_.radio)
        limits_.radio = {radio->phase_step, radio->level_step, radio->clock_deviation * to_clock_};
}

Refiner::Effort JointEstimator::effort(double tolerance) const {
    const int steps = int(std::clamp<long>(last_evaluation_ - refiner_.evaluations, 2, kStepsPerFit));
    return {steps, std::max(tolerance, limits_.radio ? kRadioTolerance : kFinalTolerance), !settings_.paths};
}

double JointEstimator::strongest_power() const {
    double strongest = 0;
    for (const Path& path : best_.model().paths)
        strongest = std::max(strongest, std::norm(path.gain));
    return std::min(strongest, 1.0); // more than the whole signal only where paths partly cancel
}

// An empty model. Without a hint, with the clock that makes the strongest path sharpest.
void JointEstimator::start(const FrameHints& hints) {
    Model empty{{}, 0, std::vector<double>(data_.padded_rows()), std::vector<double>(data_.padded_rows())};
    if (limits_.radio && hints.clock)
        empty.clock = *hints.clock * to_clock_;
    else if (limits_.radio) {
        const auto [lowest, highest] = std::minmax_element(data_.frequency.begin(), data_.frequency.end());
        const double step = 2 * kPi / ((*highest - *lowest + 1) * data_.rows);
        const int steps = int(std::min(2.5 * limits_.radio->clock / step, 50.0));
        double sharpest = 0, clock = 0;
        for (int i = -steps; steps && i <= steps; ++i) {
            empty.clock = i * step;
            refiner_.fit(data_, limits_, empty, effort(0), best_);
            if (const double peak = scanner_.scan(data_, best_.evaluation).plain.fall; peak > sharpest)
                sharpest = peak, clock = empty.clock;
        }
        empty.clock = clock;
    }
    refiner_.fit(data_, limits_, empty, effort(0), best_);
}

void JointEstimator::fit_with(const Path& path, double tolerance, Fit& into) {
    Model model = best_.model();
    model.paths.push_back(path);
    refiner_.fit(data_, limits_, model, effort(tolerance), into);
}

// Where the common phase is free, an echo at a stronger path's delay shows only as a beat in amplitude,
// which does not tell the sign of its Doppler. Tries the other sign of trial_'s newest path.
void JointEstimator::try_mirror_image(double tolerance) {
    const auto& paths = trial_.model().paths;
    const int last = trial_.paths() - 1;
    if (!limits_.radio || last < 1)
        return;
    const int main = int(std::max_element(paths.begin(), paths.end() - 1,
                                          [](auto& a, auto& b) { return std::norm(a.gain) < std::norm(b.gain); }) -
                         paths.begin());
    if (std::norm(trial_.evaluation.frequency_moments[main * trial_.paths() + last][0]) < 0.8)
        return;
    Model model = trial_.model();
    const Path &strong = paths[main], &weak = paths[last];
    const Complex ratio = weak.gain / (strong.gain + 1e-100);
    const double offset = weak.doppler - strong.doppler;
    model.paths[last] = {std::clamp(2 * strong.delay - weak.delay, limits_.delay.low, limits_.delay.high),
                         std::clamp(strong.doppler - offset, limits_.doppler.low, limits_.doppler.high),
                         std::conj(ratio) * strong.gain};
    for (int l = 0; l < data_.rows; ++l)
        model.phase[l] += 2 * (std::arg(1.0 + ratio * unit_phasor(offset * data_.time[l])) - std::arg(1.0 + ratio));
    for (Path& path : model.paths)
        path.gain *= unit_phasor(2 * std::arg(1.0 + ratio));
    refiner_.fit(data_, limits_, model, effort(tolerance), rival_);
    if (rival_.evidence_over(trial_) > 0)
        std::swap(trial_, rival_);
}

void JointEstimator::add_known_count() {
    while (best_.paths() < settings_.paths) {
        const ScanResult found = scanner_.scan(data_, best_.evaluation);
        const double tolerance = best_.paths() + 1 < settings_.paths ? 1 : 0;
        fit_with(found.best.path, tolerance, trial_);
        try_mirror_image(tolerance);
        if (cancels(trial_.evaluation, true))
            fit_with(found.plain.path, tolerance, trial_);
        std::swap(best_, trial_);
    }
    refiner_.resume(data_, limits_, effort(0), best_);
}

void JointEstimator::add_while_significant() {
    const double least_fall = settings_.radio ? settings_.radio->model_error * data_.cells : 0;
    const double rough = kRoughShare * data_.cells;
    // Two beyond the limit, so that the last paths are judged with what else there is taken out.
    for (int faint = 0;;) {
        const ScanResult found = scanner_.scan(data_, best_.evaluation);
        leftover_ = found.plain.fall;
        const double needed = std::max(threshold_ * best_.noise(), least_fall);
        // A rough fit can leave errors that look like a path, but only like a weak one.
        if (!best_.settled && found.best.fall < 4 * kRoughShare * best_.evaluation.misfit + needed) {
            const double before = best_.evaluation.misfit;
            refiner_.resume(data_, limits_, effort(0), best_);
            best_.settled = true;
            if (before - best_.evaluation.misfit > 0.3 * std::max(found.best.fall, needed))
                continue;
        }
        if (found.best.fall < kWorthTrying * needed || best_.paths() >= settings_.max_paths + 2 || faint >= 2 ||
            refiner_.evaluations >= last_evaluation_ || data_.cells < 4 * (best_.paths() + 1))
            break;

        const double tolerance = found.best.fall > 8 * kRoughShare * best_.evaluation.misfit ? rough : 0.3;
        fit_with(found.best.path, tolerance, trial_);
        try_mirror_image(tolerance);
        if (cancels(trial_.evaluation, false))
            fit_with(found.plain.path, tolerance, trial_);
        if (!(trial_.evidence_over(best_) > std::max(threshold_, least_fall / best_.noise())))
            break;
        std::swap(best_, trial_);
        faint += std::norm(best_.model().paths.back().gain) * settings_.dynamic_range < strongest_power();
    }
    refiner_.resume(data_, limits_, effort(0), best_);
}

// A path that stood in for others may have lost its use once they were found.
void JointEstimator::drop_needless() {
    const double least_fall = settings_.radio ? settings_.radio->model_error * data_.cells : 0;
    while (best_.paths() > 1) {
        const Eigen::MatrixXd covariance = best_.covariance();
        const double needed = std::max(threshold_, least_fall / best_.noise());
        int weakest = -1;
        double lowest = 2 * needed;
        for (int p = 0; p < best_.paths(); ++p)
            if (const double score = significance(best_.model().paths[p], covariance, p, best_.noise()); score < lowest)
                lowest = score, weakest = p;
        if (weakest < 0)
            return;
        Model model = best_.model();
        model.paths.erase(model.paths.begin() + weakest);
        refiner_.fit(data_, limits_, model, effort(0.3), trial_);
        if (best_.evidence_over(trial_) > needed || cancels(trial_.evaluation, false))
            return;
        std::swap(best_, trial_);
        refiner_.resume(data_, limits_, effort(0), best_);
    }
}

// What a path competes with: the noise or, where the residual is not white, the level of its peaks.
double JointEstimator::noise_floor() const {
    return std::max(best_.noise(), (leftover_ - threshold_ * best_.noise()) / kPeakOverMean);
}

// Where the search gave up on a residual full of peaks, the weaker paths are only the highest of those.
void JointEstimator::drop_scatter() {
    const double least_power = threshold_ * noise_floor() / data_.cells;
    Model model = best_.model();
    const double strongest = strongest_power();
    model.paths.erase(std::remove_if(model.paths.begin(), model.paths.end(),
                                     [&](const Path& path) { return std::norm(path.gain) < std::min(least_power, strongest); }),
                      model.paths.end());
    if (noise_floor() <= best_.noise() || int(model.paths.size()) == best_.paths())
        return;
    refiner_.fit(data_, limits_, model, {4, 1, true}, best_);
    leftover_ = scanner_.scan(data_, best_.evaluation).plain.fall;
}

void JointEstimator::synthesise(Sample* channel) const {
    const Evaluation& at = best_.evaluation;
    const int columns = data_.columns;
    std::vector<Sample> shapes(size_t(at.paths()) * columns), turn(columns), step(columns);
    for (int k = 0; k < columns; ++k) {
        const Complex scale = data_.gain_scale * Complex(settings_.response.empty() ? 1 : settings_.response[k]);
        for (int p = 0; p < at.paths(); ++p)
            shapes[p * columns + k] = Sample(at.over_frequency.at(p, k) * at.model.paths[p].gain * scale);
        step[k] = Sample(unit_phasor(at.model.clock * data_.frequency[k]));
    }
    for (int l = 0; l < data_.rows; ++l) {
        Sample* __restrict row = channel + size_t(l) * columns;
        std::fill_n(row, columns, Sample());
        for (int p = 0; p < at.paths(); ++p) {
            const Sample factor(at.over_time.at(p, l));
            for (int k = 0; k < columns; ++k)
                row[k] += factor * shapes[p * columns + k];
        }
        if (at.model.clock == 0)
            continue;
        if (l % 256 == 0) // rounding errors would pile up
            for (int k = 0; k < columns; ++k)
                turn[k] = Sample(unit_phasor(at.model.clock * data_.frequency[k] * data_.time[l]));
        for (int k = 0; k < columns; ++k) {
            row[k] *= turn[k];
            turn[k] *= step[k];
        }
    }
}

Estimate JointEstimator::report(const Selection& selection, double floor) const {
    const Model& model = best_.model();
    const Eigen::MatrixXd covariance = best_.covariance() * floor;
    std::vector<int> order(model.paths.size());
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](int p, int q) { return model.paths[p].delay < model.paths[q].delay; });

    // Of path p's value, less that of path q if there is one.
    const auto deviation = [&](Unknown unknown, int p, int q) {
        const auto& spread = unknown == kDelay ? selection.delay_spread : selection.doppler_spread;
        const int i = kUnknownsPerPath * p + unknown, j = kUnknownsPerPath * q + unknown;
        if (p == q)
            return 0.0;
        if (!(best_.curvature(i, i) > 0))
            return std::numeric_limits<double>::infinity();
        const double of_other = q < 0 ? 0 : covariance(j, j) - 2 * covariance(i, j) + spread[q];
        return std::sqrt(std::abs(covariance(i, i) + spread[p] + of_other)) /
               (unknown == kDelay ? to_delay_ : to_doppler_);
    };
    Estimate estimate;
    for (int p : order) {
        // Back from the middle of the frame to row 0 and subcarrier 0.
        const Path& path = model.paths[p];
        const double doppler = path.doppler - model.clock * data_.middle_subcarrier;
        const double phase = model.phase[0] + doppler * data_.time[0] + path.delay * data_.middle_subcarrier;
        estimate.paths.push_back({path.delay / to_delay_, doppler / to_doppler_,
                                  path.gain * data_.gain_scale * unit_phasor(phase), deviation(kDelay, p, -1),
                                  deviation(kDoppler, p, -1), deviation(kDelay, p, order[0]),
                                  deviation(kDoppler, p, order[0])});
    }
    estimate.unexplained = best_.noise() * data_.power_scale;
    estimate.clock = model.clock / to_clock_;
    return estimate;
}

Estimate JointEstimator::estimate(const FrameView& frame, const FrameHints& hints, Sample* channel, Sample* cleaned) {
    const size_t cells = size_t(frame.rows) * columns();
    if (cleaned)
        std::copy_n(frame.received, cells, cleaned);
    data_.load(frame, settings_.subcarriers, settings_.response);
    if (data_.gain_scale == 0) {
        std::fill_n(channel, cells, Sample());
        return {};
    }
    scanner_.prepare(data_, limits_);
    threshold_ = scanner_.threshold(settings_.false_alarm);
    leftover_ = 0;
    start(hints);
    last_evaluation_ = refiner_.evaluations + kEvaluationsPerPath * (std::max(settings_.paths, settings_.max_paths) + 2);
    const auto search = [&] { settings_.paths ? add_known_count() : add_while_significant(); };
    search();

    bool channel_is_current = false;
    if (limits_.radio && best_.paths()) {
        synthesise(channel);
        const LeakageSetup setup{hints.carrier * settings_.symbol_time, settings_.symbol_period / settings_.symbol_time,
                                 hints.lead / settings_.symbol_time};
        channel_is_current =
            !remove_leakage(frame, channel, settings_.subcarriers, setup, best_.noise() * data_.power_scale, cleaned_);
        if (!channel_is_current) {
            data_.load({cleaned_.data(), frame.sent, frame.rows}, settings_.subcarriers, settings_.response);
            if (cleaned)
                std::copy(cleaned_.begin(), cleaned_.end(), cleaned);
            refiner_.fit(data_, limits_, Model(best_.model()), effort(0), best_);
            search();
        }
    }
    const double noise = std::min(best_.noise(), white_noise(data_, best_.evaluation) * data_.cells / best_.freedom);

    const long evaluations = refiner_.evaluations;
    const std::vector<double> no_spread(best_.paths());
    Selection selection{{}, no_spread, no_spread};
    double floor = best_.noise();
    if (!settings_.paths) {
        drop_needless();
        drop_scatter();
        floor = noise_floor();
        // Merging moves gains, which may call for another round.
        std::vector<double> delay_spread, doppler_spread;
        selection = select_paths(data_, best_, limits_, floor, strongest_power() / settings_.dynamic_range,
                                 limits_.radio.has_value());
        if (selection.changed) {
            refiner_.fit(data_, limits_, selection.model, {0, 0, true}, best_);
            floor = std::max(floor, best_.noise());
        }
    }
    if (!channel_is_current || refiner_.evaluations != evaluations)
        synthesise(channel);
    Estimate estimate = report(selection, floor);
    estimate.noise = noise * data_.power_scale;
    estimate.signal = std::max(1 - noise, 1e-3) * data_.power_scale;
    return estimate;
}

} // namespace gr::multipath
