#include <gnuradio/multipath/fit/paths/covariance.h>

namespace gr::multipath {

void Covariance::find(const Problem& problem, const Fit& fit, double noise) {
    const int antennas = problem.data->antennas;
    if (fit.has_curvature) {
        unknowns = Unknowns::by_component(antennas, int(problem.data->modes.size()), problem.prior.settling);
        const int count = unknowns.count(fit.size());
        is_measured_.resize(count);
        for (int i = 0; i < count; ++i)
            is_measured_[i] = fit.curvature(i, i) > 0;
        work_.copy_lower(fit.curvature);
        factorise(work_, count);
        return invert(work_, count, kept_);
    }
    equations_.build_for_covariance(problem, fit.evaluation, noise, work_, inverse_gram_);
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
    across_.zero(count, work_.rows());
    subtract_product(kept_, work_, across_);
    response_.copy_transposed(work_);
}

double Covariance::of_gains(int high, int low) const {
    const int components = inverse_gram_.rows(), start = high / components * components;
    const double *left = across_.column(high), *right = response_.column(low);
    Doubles total{};
    for (int k = 0; k < across_.rows(); k += kDoubles)
        total += load(left + k) * load(right + k);
    return (low >= start ? inverse_gram_(high - start, low - start) : 0) - sum(total);
}

} // namespace gr::multipath
