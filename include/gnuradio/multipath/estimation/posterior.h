// How well a fit's unknowns are known, from the curvature of its cost (Laplace's approximation).
#pragma once

#include <gnuradio/multipath/estimation/fit.h>

namespace gr::multipath {

using GainCovariance = std::array<std::array<double, 2 * kMostAntennas>, 2 * kMostAntennas>;

class Posterior {
public:
    Posterior(const Fit& fit, int antennas, double noise);

    // Of an unknown, or of its difference from another. Infinite where the frame says nothing of it.
    double variance(int unknown) const;
    double variance(int unknown, int other) const;
    // Of the real and imaginary parts of a component's gains.
    GainCovariance gain_covariance(int component) const;

    // The Wald statistic of a component's gains: by how many noise variances the squared error would rise
    // without it, once all other unknowns had given way. This is its energy, less what the others could
    // absorb.
    // The components in `held` do not give way.
    double evidence(int component, const std::vector<int>& held = {}) const;

    // The change of all unknowns that makes up best for the loss of a component.
    std::vector<double> without(int component) const;

    // The squared Mahalanobis distance of these shares from the fit's own.
    double distance_of_shares(const std::vector<double>& shares) const;

    const Unknowns unknowns;

private:
    // The Cholesky factor of these unknowns' part of the inverse, with these values as a right-hand side for
    // the last of them.
    // It holds until the next call.
    const Dense& factor_block(const std::vector<int>& chosen, const double* values, int count) const;

    const Fit& fit_;
    double noise_;
    Dense inverse_; // of the curvature
};

} // namespace gr::multipath
