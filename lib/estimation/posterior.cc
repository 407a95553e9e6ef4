#include <gnuradio/multipath/estimation/posterior.h>

#include <limits>
#include <numeric>

namespace gr::multipath {
namespace {

thread_local Dense scratch; // so that a factor needs no allocation

std::vector<int> run_of(int first, int count) {
    std::vector<int> run(count);
    std::iota(run.begin(), run.end(), first);
    return run;
}

const double* parts_of(const Gains& gains) {
    return reinterpret_cast<const double*>(gains.data());
}

// Of the last `count` values in a factor's right-hand side.
double squared_length(const Dense& factor, int count) {
    double total = 0;
    for (int j = factor.columns() - count; j < factor.columns(); ++j)
        total += std::pow(factor(factor.columns(), j), 2);
    return total;
}

} // namespace

Posterior::Posterior(const Fit& fit, int antennas, double noise)
    : unknowns{antennas, int(fit.model().shares.size())}, fit_(fit), noise_(noise) {
    Dense& factor = scratch;
    factor.copy_lower(fit.curvature);
    factorise(factor, unknowns.count(fit.size()));
    invert(factor, unknowns.count(fit.size()), inverse_);
}

double Posterior::variance(int unknown) const {
    return fit_.curvature(unknown, unknown) > 0 ? noise_ / 2 * inverse_(unknown, unknown)
                                                : std::numeric_limits<double>::infinity();
}

double Posterior::variance(int unknown, int other) const {
    if (unknown == other)
        return 0;
    const double of_difference =
        inverse_(unknown, unknown) + inverse_(other, other) - 2 * inverse_.symmetric(unknown, other);
    return fit_.curvature(unknown, unknown) > 0 ? noise_ / 2 * std::abs(of_difference)
                                                : std::numeric_limits<double>::infinity();
}

GainCovariance Posterior::gain_covariance(int component) const {
    GainCovariance covariance{};
    for (int i = 0, first = unknowns.gain(component); i < 2 * unknowns.antennas; ++i)
        for (int j = 0; j < 2 * unknowns.antennas; ++j)
            covariance[i][j] = noise_ / 2 * inverse_.symmetric(first + i, first + j);
    return covariance;
}

const Dense& Posterior::factor_block(const std::vector<int>& chosen, const double* values, int count) const {
    const int size = int(chosen.size());
    Dense& block = scratch;
    block.zero(size + 1, size);
    for (int j = 0; j < size; ++j) {
        for (int i = j; i < size; ++i)
            block(i, j) = inverse_.symmetric(chosen[i], chosen[j]);
        if (j >= size - count)
            block(size, j) = values[j - (size - count)];
    }
    factorise(block, size);
    return block;
}

double Posterior::distance_of_shares(const std::vector<double>& shares) const {
    std::vector<double> gap(shares);
    for (int n = 0; n < unknowns.modes; ++n)
        gap[n] -= fit_.model().shares[n];
    const Dense& factor = factor_block(run_of(unknowns.share(0), unknowns.modes), gap.data(), unknowns.modes);
    return squared_length(factor, unknowns.modes) * 2 / noise_;
}

// Eliminating all that is held from a block of the inverse curvature leaves the gains' part for a fixed
// place, C. The rise is then gains^T C^-1 gains.
double Posterior::evidence(int component, const std::vector<int>& held) const {
    std::vector<int> chosen(unknowns.each() * (held.size() + 1));
    for (size_t i = 0; i <= held.size(); ++i)
        std::iota(&chosen[i * unknowns.each()], chosen.data() + (i + 1) * unknowns.each(),
                  unknowns.delay(i < held.size() ? held[i] : component));
    const int size = 2 * unknowns.antennas;
    return squared_length(factor_block(chosen, parts_of(fit_.model().components[component].gains), size),
                          size) /
           noise_;
}

// The mean of the unknowns, given that the component stays in its place and loses its gains.
std::vector<double> Posterior::without(int component) const {
    const std::vector<int> own = run_of(unknowns.delay(component), unknowns.each());
    const Dense& factor =
        factor_block(own, parts_of(fit_.model().components[component].gains), 2 * unknowns.antennas);
    std::vector<double> weights, change(inverse_.rows());
    solve(factor, unknowns.each(), unknowns.each(), weights);
    for (int j = 0; j < unknowns.each(); ++j)
        for (int i = 0; i < inverse_.rows(); ++i)
            change[i] -= inverse_.symmetric(i, own[j]) * weights[j];
    return change;
}

} // namespace gr::multipath
