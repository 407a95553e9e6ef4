// Cholesky factors of small matrices that may be singular.
//
// Eigen's LLT gives up on a singular matrix, which a frame too short to measure Doppler rightly has. Here
// a direction without information gets a tiny pivot, and so a huge variance.
#pragma once

#include <Eigen/Core>

namespace gr::multipath {

// Replaces the lower triangle with L, where matrix = L L^H.
template <typename Matrix> void factorise(Matrix& matrix) {
    const int size = int(matrix.rows());
    for (int j = 0; j < size; ++j) {
        auto* column = &matrix(0, j);
        const double floor = 1e-13 * std::abs(std::real(column[j])) + 1e-100;
        // Four rows at a time, from the bottom; the last four may reach into the unused upper triangle.
        int end = size;
        for (; end > j && end >= 4; end -= 4) {
            Eigen::Matrix<typename Matrix::Scalar, 4, 1> total = matrix.template block<4, 1>(end - 4, j);
            for (int k = 0; k < j; ++k)
                total -= matrix.template block<4, 1>(end - 4, k) * Eigen::numext::conj(matrix(j, k));
            matrix.template block<4, 1>(end - 4, j) = total;
        }
        for (int i = j; i < end; ++i)
            for (int k = 0; k < j; ++k)
                column[i] -= matrix(i, k) * Eigen::numext::conj(matrix(j, k));
        const bool singular = !(std::real(column[j]) > floor);
        const double pivot = std::sqrt(singular ? floor : std::real(column[j]));
        const double scale = singular ? 0 : 1 / pivot;
        column[j] = pivot;
        for (int i = j + 1; i < size; ++i)
            column[i] *= scale;
    }
}

template <typename Matrix, typename Vector> void solve(const Matrix& factor, Vector& right) {
    const auto lower = factor.template triangularView<Eigen::Lower>();
    lower.solveInPlace(right);
    lower.adjoint().solveInPlace(right);
}

// L^-1, from the result of factorise.
inline Eigen::MatrixXd invert_factor(const Eigen::MatrixXd& factor) {
    const int size = int(factor.rows());
    Eigen::MatrixXd inverse = Eigen::MatrixXd::Identity(size, size);
    for (int j = 0; j < size; ++j)
        for (int k = j; k < size; ++k) {
            const double value = inverse(k, j) /= factor(k, k);
            for (int i = k + 1; i < size; ++i)
                inverse(i, j) -= factor(i, k) * value;
        }
    return inverse;
}

} // namespace gr::multipath
