// Cholesky factors of small matrices that may be singular.
//
// Eigen's LLT gives up on a singular matrix, which a frame too short to measure Doppler rightly has. Here
// a direction without information gets a tiny pivot, and so a huge variance. Only lower triangles are read;
// what stands above the diagonal may be overwritten.
#pragma once

#include <Eigen/Core>

namespace gr::multipath {

// From target's column j, rows `first` and below, takes the sum over k < count of source(i, k) conj(source(j,
// k)). The rows go in blocks that stay in registers, from the bottom; the last block may reach above the
// diagonal.
template <int Rows, typename Source, typename Target>
int subtract_blocks(const Source& source, int count, int j, int first, int end, Target& target) {
    for (; end > first && end >= Rows; end -= Rows) {
        Eigen::Matrix<typename Target::Scalar, Rows, 1> total = target.template block<Rows, 1>(end - Rows, j);
        for (int k = 0; k < count; ++k)
            total -= source.template block<Rows, 1>(end - Rows, k) * Eigen::numext::conj(source(j, k));
        target.template block<Rows, 1>(end - Rows, j) = total;
    }
    return end;
}

template <typename Source, typename Target>
void subtract_from_column(const Source& source, int count, int j, Target& target) {
    constexpr int kWide = 128 / sizeof(typename Target::Scalar); // four AVX2 registers
    int end = subtract_blocks<kWide>(source, count, j, j + kWide / 2, int(target.rows()), target);
    end = subtract_blocks<kWide / 4>(source, count, j, j, end, target);
    subtract_blocks<1>(source, count, j, j, end, target);
}

// matrix -= factor factor^H.
template <typename Source, typename Matrix> void subtract_square(const Source& factor, Matrix& matrix) {
    for (int j = 0; j < matrix.cols(); ++j)
        subtract_from_column(factor, int(factor.cols()), j, matrix);
}

// Replaces the first `count` columns with those of L, where matrix = L L^H, and the rest with the Schur
// complement that their elimination leaves.
template <typename Matrix> void factorise(Matrix& matrix, int count) {
    const int size = int(matrix.rows());
    for (int j = 0; j < count; ++j) {
        auto* column = &matrix(0, j);
        // Below this share of the diagonal, a pivot is the rounding error of double precision.
        const double floor = 1e-13 * std::abs(std::real(column[j])) + 1e-100;
        subtract_from_column(matrix, j, j, matrix);
        const bool singular = !(std::real(column[j]) > floor);
        const double pivot = std::sqrt(singular ? floor : std::real(column[j]));
        const double scale = singular ? 0 : 1 / pivot;
        column[j] = pivot;
        for (int i = j + 1; i < size; ++i)
            column[i] *= scale;
    }
    for (int j = count; j < size; ++j)
        subtract_from_column(matrix, count, j, matrix);
}

template <typename Matrix> void factorise(Matrix& matrix) {
    factorise(matrix, int(matrix.rows()));
}

template <typename Matrix, typename Right> void solve(const Matrix& factor, Right& right) {
    const auto lower = factor.template triangularView<Eigen::Lower>();
    for (int j = 0; j < right.cols(); ++j) {
        lower.solveInPlace(right.col(j));
        lower.adjoint().solveInPlace(right.col(j));
    }
}

// L^-1, from the result of factorise. The inverse of the matrix is its transpose times itself.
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
