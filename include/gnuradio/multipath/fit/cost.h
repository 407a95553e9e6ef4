// How improbable a model is: minus the logarithm of its posterior density, in nats.
//
//   cost = N log(noise) + E / noise + sum_p gain_penalty(p) + sum_walks sum_r step_r^2 / (2 q dt_r)
//          + clock^2 / (2 clock_variance) + sum_n coefficient[n]^2 / 2 + the transient's penalty
//
// E is the weighted squared error and N its degrees of freedom, so the first two terms are the likelihood in
// white noise. Its variance is E / N, but at least `floor`, which stands for what radios do wrong beyond the
// model.
//
// A gain is Gaussian with a variance that is learnt from the gain itself, as in sparse Bayesian learning:
//
//   variance = min(least_variance + power / antennas, most_variance)
//
// The penalty that goes with it grows as the logarithm of the power up to most_variance, and in proportion
// beyond. So a cluster is described by few large components and small corrections, and not by large ones that
// cancel. The search adds a fixed price for each component.
#pragma once

#include <gnuradio/multipath/fit/frame/observation.h>
#include <gnuradio/multipath/fit/model.h>

#include <algorithm>

namespace gr::multipath {

// Single precision has 24 bits, so sums of squares show no smaller error than this, relative to the signal.
constexpr double kRoundingFloor = 1e-13;

struct Prior {
    double floor = 0;
    double least_variance = 1;   // one makes the prior a plain Gaussian with the frame's power
    double diffuse_variance = 1; // the most for a diffuse component; for any other it is the frame's power
    WalkSteps walks;
    double clock_variance = 0;       // zero leaves the clock as it is
    bool holds_coefficients = false; // leaves the coefficients as they are
    Settling settling{};

    bool has_walks() const { return walks.phase > 0 || walks.level > 0; }
    bool has_row_factors() const { return has_walks() || settling.count(); }
    double most_variance(const Component& component) const {
        return std::max(least_variance, component.diffuse ? diffuse_variance : 1);
    }
    double gain_variance(const Component& component, int antennas) const {
        return std::min(least_variance + component.power() / antennas, most_variance(component));
    }
    double gain_penalty(const Component& component, int antennas) const;
    double penalty_beyond_logarithm(const Component& component, int antennas, double variance) const;

    // The variance of the noise, with the floor, that goes with this squared error on the nodes.
    double noise(const Observation& data, const Model& model, double misfit) const;
    double cost(const Observation& data, const Model& model, double misfit) const;
};

// 1 / dt of the step that leads to each row. The middle row is also tied to zero, as to a neighbour one
// symbol away, since the walk could otherwise trade with the gains.
inline double inverse_interval(const std::vector<double>& time, int row) {
    return row > 0 && row < int(time.size()) ? 1 / (time[row] - time[row - 1]) : 0;
}

} // namespace gr::multipath
