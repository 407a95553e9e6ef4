#include <gnuradio/multipath/fit/paths/posterior.h>

#include <limits>

namespace gr::multipath {

void Posterior::find(const Problem& problem, const Fit& fit) {
    model_ = &fit.model(), noise_ = fit.noise(problem);
    unknowns_ = problem.unknowns(), curvature_ = &fit.curvature;
    factor_.copy_lower(fit.curvature);
    factorise(factor_, unknowns_.count(fit.size()));
    invert(factor_, unknowns_.count(fit.size()), inverse_);
}

double Posterior::variance(int unknown) const {
    return is_measured(unknown) ? noise_ / 2 * inverse_.symmetric(unknown, unknown)
                                : std::numeric_limits<double>::infinity();
}

double Posterior::variance(int unknown, int other) const {
    if (unknown == other)
        return 0;
    const double of_difference = inverse_.symmetric(unknown, unknown) + inverse_.symmetric(other, other) -
                                 2 * inverse_.symmetric(unknown, other);
    return is_measured(unknown) ? noise_ / 2 * std::abs(of_difference)
                                : std::numeric_limits<double>::infinity();
}

GainCovariance Posterior::gain_covariance(int component) const {
    GainCovariance covariance{};
    for (int i = 0; i < unknowns().parts(); ++i)
        for (int j = 0; j <= i; ++j)
            covariance[i][j] = covariance[j][i] =
                noise_ / 2 * inverse_.symmetric(unknowns().gain(component, i), unknowns().gain(component, j));
    return covariance;
}

void Posterior::choose(int component) const {
    for (int kind = 0; kind < unknowns().each(); ++kind)
        chosen_.push_back(unknowns().of(component, kind));
}

double Posterior::factor_chosen(const double* values, int count) const {
    const int size = int(chosen_.size()), first = size - count;
    block_.zero_lower(size + 1, size);
    for (int j = 0; j < size; ++j) {
        for (int i = j; i < size; ++i)
            block_(i, j) = inverse_.symmetric(chosen_[i], chosen_[j]);
        if (j >= first)
            block_(size, j) = values[j - first];
    }
    factorise(block_, size);
    double total = 0;
    for (int j = first; j < size; ++j)
        total += block_(size, j) * block_(size, j);
    return total;
}

double Posterior::distance_of_coefficients(const std::vector<double>& coefficients) const {
    std::vector<double> gap(coefficients);
    chosen_.clear();
    for (int n = 0; n < unknowns().modes; ++n)
        gap[n] -= model_->coefficients[n], chosen_.push_back(unknowns().coefficient(n));
    return factor_chosen(gap.data(), unknowns().modes) * 2 / noise_;
}

// Eliminating all that is held from a block of the inverse curvature leaves the gains' part for a fixed
// place, C. The rise is then gains^T C^-1 gains.
double Posterior::evidence(int component, const std::vector<int>& held) const {
    chosen_.clear();
    for (int other : held)
        choose(other);
    choose(component);
    return factor_chosen(model_->components[component].parts(), unknowns().parts()) / noise_;
}

// The mean of the unknowns, given that the component stays in its place and loses its gains.
std::vector<double> Posterior::without(int component) const {
    evidence(component);
    const int each = unknowns().each();
    std::vector<double> weights, change(unknowns().count(model_->size()));
    solve(block_, each, each, weights);
    for (int j = 0; j < each; ++j)
        for (int i = 0; i < int(change.size()); ++i)
            change[i] -= inverse_.symmetric(i, chosen_[j]) * weights[j];
    return change;
}

} // namespace gr::multipath
