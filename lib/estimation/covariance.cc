#include <gnuradio/multipath/estimation/covariance.h>

namespace gr::multipath {

void Covariance::find(const Problem& problem, const Fit& fit, double noise) {
    const int antennas = problem.data->antennas;
    if (fit.has_curvature) {
        unknowns = Unknowns::by_component(antennas, int(problem.data->modes.size()));
        const int count = unknowns.count(fit.size());
        is_measured_.resize(count);
        for (int i = 0; i < count; ++i)
            is_measured_[i] = fit.curvature(i, i) > 0;
        factor_.copy_lower(fit.curvature);
        factorise(factor_, count);
        return invert(factor_, count, kept_);
    }
    equations_.build_for_covariance(problem, fit.evaluation, noise, response_, inverse_gram_);
    unknowns = equations_.unknowns;
    const int count = equations_.size();
    is_measured_.resize(count);
    for (int i = 0; i < count; ++i) {
        is_measured_[i] = equations_.own_curvature(i) > 0;
        // Where the gains absorb an unknown wholly, only rounding is left of its diagonal element.
        equations_.matrix(i, i) += kRoundedPivot * equations_.own_curvature(i);
    }
    factorise(equations_.matrix, count);
    invert(equations_.matrix, count, kept_);
    for (int j = 1; j < count; ++j)
        for (int i = 0; i < j; ++i)
            kept_(i, j) = kept_(j, i);
    across_.zero(response_.rows(), count);
    subtract_product(response_, kept_, across_);
}

double Covariance::of_gains(int high, int low) const {
    const int components = inverse_gram_.rows(), start = high / components * components;
    double totals[2] = {low >= start ? inverse_gram_(high - start, low - start) : 0, 0};
    const double *left = &across_(high, 0), *right = &response_(low, 0);
    const long left_stride = across_.stride(), right_stride = response_.stride();
    // The clock, and then pairs of columns, so that the sums do not wait for each other.
    totals[0] -= *left * *right;
    for (int k = 1; k < across_.columns(); k += 2)
        for (int i = 0; i < 2; ++i)
            totals[i] -= left[(k + i) * left_stride] * right[(k + i) * right_stride];
    return totals[0] + totals[1];
}

} // namespace gr::multipath
