// Cholesky factors of small symmetric matrices that may be singular.
//
// Eigen's LLT gives up on a singular matrix, which a frame too short to measure Doppler rightly has. Here a
// direction without information gets a tiny pivot, and so a huge variance. Only lower triangles count; what
// stands above the diagonal may be overwritten.
//
// A right-hand side is given as a further row below the matrix. Factorising then leaves L^-1 times it there.
#pragma once

#include <gnuradio/multipath/numeric/doubles.h>

#include <vector>

namespace gr::multipath {

// Below this share of the diagonal, a pivot is the rounding error of double precision.
constexpr double kRoundedPivot = 1e-13;

// A real matrix, stored by columns. It is padded with zeros so that whole tiles can be read and written.
class Dense {
public:
    // spare: further rows to which zeros may be added.
    void zero(int rows, int columns, int spare = 0);
    // These leave any values above the diagonal.
    void zero_lower(int rows, int columns, int spare = 0);
    // For a caller that sets all of the lower triangle before row `first`.
    void zero_from(int first, int rows, int columns, int spare = 0);
    void copy_lower(const Dense& other);

    int rows() const { return rows_; }
    int columns() const { return columns_; }
    int stride() const { return stride_; }
    double* column(int j) { return reinterpret_cast<double*>(values_.data()) + size_t(j) * stride_; }
    const double* column(int j) const {
        return reinterpret_cast<const double*>(values_.data()) + size_t(j) * stride_;
    }
    double& operator()(int i, int j) { return column(j)[i]; }
    const double& operator()(int i, int j) const { return column(j)[i]; }
    double symmetric(int i, int j) const { return i > j ? (*this)(i, j) : (*this)(j, i); }

private:
    void reshape(int rows, int columns, int stride);

    int rows_ = 0, columns_ = 0, stride_ = 0;
    std::vector<Doubles> values_;
};

// matrix -= factor factor^T.
void subtract_square(const Dense& factor, Dense& matrix);

// Replaces the first `count` columns with those of L, where matrix = L L^T, and the others with the Schur
// complement that their elimination leaves.
void factorise(Dense& matrix, int count);

// After factorise: solves the first `count` equations for the right-hand side that was given in this row.
void solve(const Dense& factor, int count, int row, std::vector<double>& solution);

// After factorise: replaces `sides` vectors of `count` values each by L^-T times them.
void substitute_back(const Dense& factor, int count, int sides, double* values);

// After factorise: the whole Schur complement of the first `count` unknowns, with the right-hand side below
// it.
void copy_complement(const Dense& factor, int count, Dense& complement);

// After factorise: the inverse of the first `count` rows and columns.
void invert(const Dense& factor, int count, Dense& inverse);

} // namespace gr::multipath
