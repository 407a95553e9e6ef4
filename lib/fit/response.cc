#include <gnuradio/multipath/fit/response.h>
#include <gnuradio/multipath/numeric/dense.h>

namespace gr::multipath {

// The derivative by a delay, a Doppler or a part of a gain is a shape in time times one in frequency, up to
// a real factor. That by a term is the term times the fit.
Eigen::MatrixXd response_equations(const ResponseBasis& basis, const Channel& given, const Channel& fitted,
                                   const std::vector<Wave>& waves) {
    const int count = int(waves.size()), rows = int(given.rows()), columns = int(given.cols());
    const int own = 4 * count, terms = int(basis.terms.cols());
    const double highest = basis.frequencies.cwiseAbs().maxCoeff();
    // Each wave has a plain shape, and after all those one times the time or the frequency.
    Eigen::MatrixXcd in_time(rows, 2 * count), in_frequency(columns, 2 * count);
    for (int p = 0; p < count; ++p) {
        for (int r = 0; r < rows; ++r) {
            in_time(r, p) = unit_phasor(2 * kPi * waves[p].doppler * basis.symbol_period * r);
            in_time(r, count + p) = in_time(r, p) * (rows > 1 ? 2.0 * r / (rows - 1) - 1 : -1);
        }
        for (int k = 0; k < columns; ++k) {
            const double frequency = basis.frequencies[k];
            in_frequency(k, p) = unit_phasor(-2 * kPi * waves[p].delay * frequency) * basis.response[k];
            in_frequency(k, count + p) = in_frequency(k, p) * (frequency / highest);
        }
    }
    struct Derivative {
        Complex factor;
        int time, frequency;
    };
    std::vector<Derivative> by;
    for (int p = 0; p < count; ++p) {
        const Complex j(0, 1), turn = j * unit_phasor(std::arg(waves[p].gains[0]));
        by.insert(by.end(), {{1, p, p}, {j, p, p}, {turn, p, count + p}, {turn, count + p, p}});
    }
    const Eigen::MatrixXcd fit = fitted, error = given - fitted;
    const Eigen::MatrixXcd times = in_time.adjoint() * in_time,
                           frequencies = in_frequency.adjoint() * in_frequency;
    const Eigen::MatrixXcd of_fit = in_time.adjoint() * fit, of_error = in_time.adjoint() * error;

    // A column for each unknown: its derivative's product with the fit on each subcarrier.
    Eigen::MatrixXcd with_fit(columns, own + terms);
    Dense matrix;
    matrix.zero_lower(own + terms + 1, own + terms + 1);
    for (int i = 0; i < own; ++i) {
        const auto [factor, time, frequency] = by[i];
        for (int n = 0; n <= i; ++n)
            matrix(i, n) = (std::conj(factor) * by[n].factor * times(time, by[n].time) *
                            frequencies(frequency, by[n].frequency))
                               .real();
        matrix(i, i) += 1e-6 * rows * columns; // for components that the frame cannot tell apart
        with_fit.col(i) = factor * in_frequency.col(frequency).cwiseProduct(of_fit.row(time).adjoint());
        matrix(own + terms, i) =
            (std::conj(factor) * in_frequency.col(frequency).dot(of_error.row(time).transpose())).real();
    }
    with_fit.rightCols(terms) = fit.colwise().squaredNorm().transpose().asDiagonal() * basis.terms;
    const Eigen::MatrixXcd coupling = with_fit.adjoint() * basis.terms;
    const Eigen::VectorXcd left = fit.conjugate().cwiseProduct(error).colwise().sum().transpose();
    for (int n = 0; n < terms; ++n) {
        for (int i = 0; i <= own + n; ++i)
            matrix(own + n, i) = coupling(i, n).real();
        matrix(own + terms, own + n) = basis.terms.col(n).dot(left).real();
    }
    factorise(matrix, own);

    Eigen::MatrixXd equations(terms, terms + 1);
    for (int i = 0; i < terms; ++i)
        for (int n = 0; n <= terms; ++n)
            equations(i, n) = matrix(own + std::max(i, n), own + std::min(i, n)) / (rows * columns);
    return equations;
}

} // namespace gr::multipath
