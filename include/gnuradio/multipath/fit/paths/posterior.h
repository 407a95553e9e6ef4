// How well a fit's unknowns are known, from the curvature of its cost (Laplace's approximation).
#pragma once

#include <gnuradio/multipath/fit/solver/fit.h>

namespace gr::multipath {

using GainCovariance = std::array<std::array<double, 2 * kMostAntennas>, 2 * kMostAntennas>;

class Posterior {
public:
    // The fit must have been finished, and must stay as it is while the other calls are made.
    void find(const Problem& problem, const Fit& fit);

    const Unknowns& unknowns() const { return unknowns_; }

    // Of a delay or a Doppler, or of its difference from another. Infinite where the frame says nothing of
    // it.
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

    // The squared Mahalanobis distance of these coefficients from the fit's own.
    double distance_of_coefficients(const std::vector<double>& coefficients) const;

private:
    bool is_measured(int unknown) const { return (*curvature_)(unknown, unknown) > 0; }
    void choose(int component) const;
    // Makes block_ the Cholesky factor of the chosen unknowns' part of the inverse, with these values as a
    // right-hand side for the last of them. Returns the squared length that this leaves of the values.
    double factor_chosen(const double* values, int count) const;

    const Model* model_ = nullptr;
    double noise_ = 0;
    Unknowns unknowns_;
    Dense factor_, inverse_; // of the matrix in normal_equations.h
    const Dense* curvature_ = nullptr;
    mutable std::vector<int> chosen_;
    mutable Dense block_;
};

} // namespace gr::multipath
