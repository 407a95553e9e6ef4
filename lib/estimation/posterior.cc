#include <gnuradio/multipath/estimation/cholesky.h>
#include <gnuradio/multipath/estimation/posterior.h>

#include <limits>

namespace gr::multipath {

Posterior::Posterior(const Fit& fit, int antennas, double noise)
    : unknowns{antennas, int(fit.model().shares.size())}, fit_(fit), noise_(noise), root_(fit.curvature) {
    factorise(root_);
    root_ = invert_factor(root_);
}

double Posterior::variance(int unknown) const {
    return fit_.curvature(unknown, unknown) > 0 ? noise_ / 2 * root_.col(unknown).squaredNorm()
                                                : std::numeric_limits<double>::infinity();
}

double Posterior::variance(int unknown, int other) const {
    if (unknown == other)
        return 0;
    return fit_.curvature(unknown, unknown) > 0
               ? noise_ / 2 * (root_.col(unknown) - root_.col(other)).squaredNorm()
               : std::numeric_limits<double>::infinity();
}

ComponentMatrix Posterior::gain_covariance(int component) const {
    const auto columns = root_.middleCols(unknowns.gain(component), 2 * unknowns.antennas);
    return noise_ / 2 * columns.transpose().lazyProduct(columns);
}

double Posterior::distance_of_shares(const std::vector<double>& shares) const {
    const auto columns = root_.middleCols(unknowns.share(0), unknowns.modes);
    Eigen::MatrixXd covariance = noise_ / 2 * columns.transpose().lazyProduct(columns);
    factorise(covariance);
    Eigen::VectorXd gap(unknowns.modes);
    for (int n = 0; n < unknowns.modes; ++n)
        gap[n] = shares[n] - fit_.model().shares[n];
    covariance.triangularView<Eigen::Lower>().solveInPlace(gap);
    return gap.squaredNorm();
}

// Eliminating all that is held from a block of the inverse curvature leaves the gains' part for a fixed
// place, C. The rise is then gains^T C^-1 gains.
double Posterior::evidence(int component, const std::vector<int>& held) const {
    const int each = unknowns.each(), size = 2 * unknowns.antennas;
    Eigen::MatrixXd columns(root_.rows(), each * (held.size() + 1));
    for (size_t i = 0; i <= held.size(); ++i)
        columns.middleCols(i * each, each) =
            root_.middleCols(unknowns.delay(i < held.size() ? held[i] : component), each);
    Eigen::MatrixXd block = columns.transpose().lazyProduct(columns);
    factorise(block);
    const Gains& gains = fit_.model().components[component].gains;
    ComponentVector whitened =
        Eigen::Map<const Eigen::VectorXd>(reinterpret_cast<const double*>(gains.data()), size);
    block.bottomRightCorner(size, size).triangularView<Eigen::Lower>().solveInPlace(whitened);
    return whitened.squaredNorm() / noise_;
}

} // namespace gr::multipath
