#include <gnuradio/multipath/estimation/joint_estimator.h>
#include <gnuradio/multipath/estimation/residual.h>

#include <algorithm>
#include <limits>
#include <memory>
#include <numeric>

namespace gr::multipath {
namespace {

std::optional<RadioPrior> prior_of(const std::optional<RadioSettings>& radio, double to_clock) {
    if (!radio)
        return std::nullopt;
    return RadioPrior{radio->phase_step, radio->level_step, radio->clock_deviation * to_clock};
}

} // namespace

JointEstimator::JointEstimator(EstimatorSettings settings)
    : settings_(std::move(settings)), to_delay_(2 * kPi / settings_.symbol_time),
      to_doppler_(2 * kPi * settings_.symbol_period), to_clock_(to_doppler_ / settings_.symbol_time),
      limits_{{settings_.delay.low * to_delay_, settings_.delay.high * to_delay_},
              {settings_.doppler.low * to_doppler_, settings_.doppler.high * to_doppler_},
              prior_of(settings_.radio, to_clock_)},
      search_(limits_, {settings_.paths, settings_.max_paths, settings_.false_alarm, settings_.dynamic_range,
                        settings_.radio ? settings_.radio->model_error : 0}) {}

void JointEstimator::synthesise(Sample* channel) const {
    const Evaluation& at = search_.fit().evaluation;
    const int columns = data_.columns;
    std::vector<Sample> shapes(size_t(at.paths()) * columns), turn(columns), step(columns);
    for (int k = 0; k < columns; ++k) {
        const Complex scale =
            data_.gain_scale * Complex(settings_.response.empty() ? 1 : settings_.response[k]);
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

// With the paths known, leakage and spoilt rows stand out. Returns whether data_ was reloaded without them.
bool JointEstimator::clean_up(const FrameView& frame, const FrameHints& hints, Sample* channel,
                              Sample* cleaned) {
    synthesise(channel);
    const auto spoilt = std::make_unique<bool[]>(frame.rows);
    const bool any_spoilt = find_spoilt_rows(data_, search_.fit().evaluation, spoilt.get());
    for (int l = 0; l < frame.rows; ++l)
        spoilt[l] |= data_.row_weight[l] == 0;
    FrameView view{frame.received, frame.sent, frame.rows, spoilt.get()};
    const LeakageSetup setup{hints.carrier * settings_.symbol_time,
                             settings_.symbol_period / settings_.symbol_time,
                             hints.lead / settings_.symbol_time};
    if (remove_leakage(view, channel, settings_.subcarriers, setup, search_.fit().noise() * data_.power_scale,
                       cleaned_)) {
        view.received = cleaned_.data();
        if (cleaned)
            std::copy(cleaned_.begin(), cleaned_.end(), cleaned);
    } else if (!any_spoilt)
        return false;
    data_.load(view, settings_.subcarriers, settings_.response);
    return true;
}

// The energy in the residual that is not white.
double JointEstimator::scatter(double white) const {
    const Fit& fit = search_.fit();
    const double peak = search_.leftover();
    return std::clamp(fit.evaluation.misfit - white * fit.freedom, peak,
                      peak * cells_covered(data_, fit.model()));
}

// floor: the variance that the paths compete with.
std::vector<EstimatedPath> JointEstimator::report(const std::vector<Group>& groups, double floor) const {
    const Fit& fit = search_.fit();
    const Eigen::MatrixXd covariance = fit.covariance() * floor;
    // Of path p's value, less that of path q if there is one; in the model's units.
    const auto deviation = [&](Unknown unknown, int p, int q) {
        const auto spread = unknown == kDelay ? &Group::delay_spread : &Group::doppler_spread;
        const int i = kUnknownsPerPath * p + unknown, j = kUnknownsPerPath * q + unknown;
        if (p == q)
            return 0.0;
        if (!(fit.curvature(i, i) > 0))
            return std::numeric_limits<double>::infinity();
        const double of_other = q < 0 ? 0 : covariance(j, j) - 2 * covariance(i, j) + groups[q].*spread;
        return std::sqrt(std::abs(covariance(i, i) + groups[p].*spread + of_other));
    };

    std::vector<int> order(groups.size());
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(),
              [&](int p, int q) { return groups[p].path.delay < groups[q].path.delay; });
    // Everything is relative to the first path. Of two that tie, noise must not decide which that is.
    if (limits_.radio && order.size() > 1) {
        const Path &first = groups[order[0]].path, &second = groups[order[1]].path;
        const double tie = std::clamp(4 * deviation(kDelay, order[1], order[0]), data_.delay_cell() / 100,
                                      data_.delay_cell() / 20);
        if (second.delay - first.delay < tie && weaker(first, second))
            std::swap(order[0], order[1]);
    }

    std::vector<EstimatedPath> paths;
    for (int p : order) {
        // Back from the middle of the frame to row 0 and subcarrier 0.
        const Path& path = groups[p].path;
        const double doppler = path.doppler - fit.model().clock * data_.middle_subcarrier;
        const double phase =
            fit.model().phase[0] + doppler * data_.time[0] + path.delay * data_.middle_subcarrier;
        paths.push_back({std::max(path.delay, groups[order[0]].path.delay) / to_delay_, doppler / to_doppler_,
                         path.gain * data_.gain_scale * unit_phasor(phase),
                         deviation(kDelay, p, -1) / to_delay_, deviation(kDoppler, p, -1) / to_doppler_,
                         deviation(kDelay, p, order[0]) / to_delay_,
                         deviation(kDoppler, p, order[0]) / to_doppler_});
    }
    return paths;
}

// The paths to report, and the variance that they compete with. Leaves the fit with just these paths.
std::pair<std::vector<Group>, double> JointEstimator::choose(double white) {
    const Fit& fit = search_.fit();
    if (settings_.paths) {
        std::vector<Group> all;
        for (const Path& path : fit.model().paths)
            all.push_back({path});
        return {all, fit.noise()};
    }
    search_.drop_needless();
    double unexplained = scatter(white);
    const double covered = cells_covered(data_, fit.model()), misfit = fit.evaluation.misfit;
    auto groups =
        select_paths(data_, fit, limits_,
                     {settings_.max_paths, settings_.dynamic_range, search_.threshold(), unexplained});
    std::vector<Path> paths;
    for (const Group& group : groups)
        paths.push_back(group.path);
    // Paths that could not be told apart are best fitted again as one. Much that is left out, as with
    // fading or scatter, would instead pull the others from their places.
    const bool fewer = int(groups.size()) < fit.paths();
    const bool fades = std::any_of(groups.begin(), groups.end(), [&](const Group& group) {
        return group.doppler_spread * data_.rows * data_.rows > group.delay_spread * data_.span * data_.span;
    });
    const bool merged =
        std::any_of(groups.begin(), groups.end(), [](const Group& group) { return group.delay_spread > 0; });
    const bool refine = merged && !fades && unexplained == 0;
    if (fewer)
        search_.settle_on(paths, refine);
    unexplained += std::max(0.0, fit.evaluation.misfit - misfit);
    for (size_t p = 0; (refine || !fewer) && p < groups.size(); ++p)
        groups[p].path = fit.model().paths[p];
    return {groups, fit.noise() + unexplained / covered};
}

Estimate JointEstimator::estimate(const FrameView& frame, const FrameHints& hints, Sample* channel,
                                  Sample* cleaned) {
    const size_t cells = size_t(frame.rows) * columns();
    if (cleaned)
        std::copy_n(frame.received, cells, cleaned);
    data_.load(frame, settings_.subcarriers, settings_.response);
    if (data_.gain_scale == 0) {
        std::fill_n(channel, cells, Sample());
        return {};
    }
    const Fit& fit = search_.fit();
    search_.start(data_, hints.clock ? std::optional(*hints.clock * to_clock_) : std::nullopt);
    search_.grow();
    long synthesised = -1; // the evaluation that `channel` belongs to
    if (limits_.radio && fit.paths()) {
        synthesised = search_.evaluations();
        if (clean_up(frame, hints, channel, cleaned))
            search_.regrow();
    }
    const double white =
        std::min(fit.noise(), white_noise(data_, fit.evaluation) * data_.cells / fit.freedom);

    const auto [groups, floor] = choose(white);
    if (search_.evaluations() != synthesised)
        synthesise(channel);
    return {report(groups, floor), white * data_.power_scale, std::max(1 - white, 1e-3) * data_.power_scale,
            fit.noise() * data_.power_scale, fit.model().clock / to_clock_};
}

} // namespace gr::multipath
