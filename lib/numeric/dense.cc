#include <gnuradio/multipath/numeric/dense.h>

#include <algorithm>
#include <cmath>

namespace gr::multipath {
namespace {

// The work goes in tiles of four columns by three vectors, whose twelve sums stay in the registers.
constexpr int kPanel = 4, kTile = 3;

constexpr int padded(int count) {
    return (count + kPanel - 1) / kPanel * kPanel;
}

// target(i, j + c) -= sum over first <= k < end of left(i, k) right(j + c, k), on `Height` vectors of rows.
template <int Height>
void subtract_tile(const Dense& left, const Dense& right, int first, int end, int i, int j, Dense& target) {
    Doubles totals[kPanel][Height];
    for (int c = 0; c < kPanel; ++c)
        for (int v = 0; v < Height; ++v)
            totals[c][v] = load(target.column(j + c) + i + v * kDoubles);
    const double *down = left.column(first) + i, *across = right.column(first) + j;
    const int left_stride = left.stride(), right_stride = right.stride();
    for (int k = first; k < end; ++k, down += left_stride, across += right_stride)
#pragma GCC unroll 4
        for (int c = 0; c < kPanel; ++c)
#pragma GCC unroll 4
            for (int v = 0; v < Height; ++v)
                totals[c][v] -= load(down + v * kDoubles) * across[c];
    for (int c = 0; c < kPanel; ++c)
        for (int v = 0; v < Height; ++v)
            store(totals[c][v], target.column(j + c) + i + v * kDoubles);
}

// The same on the rows from `top` to `bottom`. If `left` is upper triangular, its zeros are passed over.
void subtract_panel(const Dense& left, bool is_upper, const Dense& right, int end, int top, int bottom, int j,
                    Dense& target) {
    for (int i = top; i < bottom; i += kTile * kDoubles) {
        const int first = is_upper ? std::min(i, end) : 0, height = (bottom - i) / kDoubles;
        if (height >= kTile)
            subtract_tile<kTile>(left, right, first, end, i, j, target);
        else if (height == 2)
            subtract_tile<2>(left, right, first, end, i, j, target);
        else
            subtract_tile<1>(left, right, first, end, i, j, target);
    }
}

// A panel's columns are finished by x[c] = (x[c] - sum over b < c of x[b] lower[c][b]) scale[c].
struct Elimination {
    double lower[kPanel][kPanel]{}, scale[kPanel] = {1, 1, 1, 1};

    void apply(int top, int bottom, int j, Dense& matrix) const {
        for (int i = top; i < bottom; i += kDoubles) {
            Doubles x[kPanel];
#pragma GCC unroll 4
            for (int c = 0; c < kPanel; ++c) {
                x[c] = load(matrix.column(j + c) + i);
                for (int b = 0; b < c; ++b)
                    x[c] -= x[b] * lower[c][b];
                store(x[c] *= scale[c], matrix.column(j + c) + i);
            }
        }
    }
};

} // namespace

void Dense::reshape(int rows, int columns, int stride) {
    rows_ = rows, columns_ = columns, stride_ = stride;
    make_room(values_, size_t(stride) * padded(columns) / kDoubles);
}

void Dense::zero(int rows, int columns, int spare) {
    reshape(rows, columns, padded(rows + spare));
    std::fill_n(column(0), size_t(stride_) * padded(columns), 0.0);
}

void Dense::zero_lower(int rows, int columns, int spare) {
    zero_from(0, rows, columns, spare);
}

void Dense::zero_from(int first, int rows, int columns, int spare) {
    reshape(rows, columns, padded(rows + spare));
    const long stride = stride_, top = first / kPanel * kPanel, end = padded(rows);
    double* panel = column(0);
    for (long j = 0; j < columns; j += kPanel, panel += kPanel * stride)
        for (long i = std::max(j, top); i < end; i += kDoubles)
            for (int c = 0; c < kPanel; ++c)
                store(Doubles{}, panel + c * stride + i);
}

void Dense::copy_lower(const Dense& other) {
    reshape(other.rows_, other.columns_, padded(other.rows_));
    for (int j = 0; j < columns_; j += kPanel)
        for (int i = j, end = stride_; i < end; i += kDoubles) {
            const double* source = other.column(j) + i;
            double* target = column(j) + i;
            for (int c = 0, from = other.stride_; c < kPanel; ++c)
                store(load(source + c * from), target + c * end);
        }
}

void subtract_square(const Dense& factor, Dense& matrix) {
    for (int j = 0; j < matrix.columns(); j += kPanel)
        subtract_panel(factor, false, factor, factor.columns(), j, padded(matrix.rows()), j, matrix);
}

void factorise(Dense& matrix, int count) {
    const int bottom = padded(matrix.rows());
    for (int j = 0; j < matrix.columns(); j += kPanel) {
        double floors[kPanel], block[kPanel][kPanel], pivots[kPanel];
        for (int c = 0; c < kPanel; ++c)
            floors[c] = kRoundedPivot * std::abs(matrix(j + c, j + c)) + 1e-100;
        subtract_panel(matrix, false, matrix, std::min(j, count), j, bottom, j, matrix);
        if (j >= count)
            continue;
        for (int c = 0; c < kPanel; ++c)
            for (int i = c; i < kPanel; ++i)
                block[i][c] = matrix(j + i, j + c);
        // Each pivot waits only for the division before it; the roots are taken on the side.
        Elimination elimination;
#pragma GCC unroll 4
        for (int c = 0; c < kPanel; ++c) {
            if (j + c >= count)
                break;
            const bool singular = !(block[c][c] > floors[c]);
            const double inverse = singular ? 0 : 1 / block[c][c];
            pivots[c] = std::sqrt(singular ? floors[c] : block[c][c]);
            elimination.scale[c] = inverse * pivots[c];
            for (int i = c + 1; i < kPanel; ++i) {
                for (int k = c + 1; k <= i; ++k)
                    block[i][k] -= block[i][c] * block[k][c] * inverse;
                elimination.lower[i][c] = block[i][c] * elimination.scale[c];
            }
        }
        elimination.apply(j, bottom, j, matrix);
        for (int c = 0; c < std::min(kPanel, count - j); ++c)
            matrix(j + c, j + c) = pivots[c];
    }
}

// The sides are the inner loop, so that they do not wait for each other.
void substitute_back(const Dense& factor, int count, int sides, double* values) {
    thread_local std::vector<double> kept;
    std::vector<double>& solved = kept;
    const int length = padded(count);
    make_room(solved, size_t(sides) * length);
    for (int j = length - kPanel; j >= 0; j -= kPanel) {
        const double* panel = factor.column(j);
        const long stride = factor.stride();
        const int width = std::min(kPanel, count - j);
        double scale[kPanel]{};
        for (int c = 0; c < width; ++c)
            scale[c] = 1 / panel[c * stride + j + c];
        for (int side = 0; side < sides; ++side) {
            double *solution = &solved[side * length], *right = values + side * count + j;
            Doubles known[kPanel]{};
            for (int i = length - kDoubles; i >= j + kPanel; i -= kDoubles)
                for (int c = 0; c < kPanel; ++c)
                    known[c] += load(panel + c * stride + i) * load(solution + i);
            double x[kPanel]{};
#pragma GCC unroll 4
            for (int c = kPanel - 1; c >= 0; --c) {
                if (c >= width)
                    continue;
                double rest = right[c] - sum(known[c]);
                for (int i = kPanel - 1; i > c; --i)
                    rest -= panel[c * stride + j + i] * x[i];
                right[c] = x[c] = rest * scale[c];
            }
#pragma GCC unroll 2
            for (int i = 0; i < kPanel; i += kDoubles)
                store(from_lanes(x + i), solution + j + i);
        }
    }
}

void solve(const Dense& factor, int count, int row, std::vector<double>& solution) {
    solution.resize(count);
    for (int j = 0; j < count; ++j)
        solution[j] = factor(row, j);
    substitute_back(factor, count, 1, solution.data());
}

void copy_complement(const Dense& factor, int count, Dense& complement) {
    const int size = factor.rows() - 1 - count;
    complement.zero(size + 1, size);
    for (int j = 0; j < size; ++j)
        for (int i = 0; i <= size; ++i)
            complement(i, j) = factor.symmetric(count + i, count + j);
}

// The inverse is U U^T, where U = L^-T is upper triangular and solves U L^T = I.
void invert(const Dense& factor, int count, Dense& inverse) {
    thread_local Dense kept;
    Dense& upper = kept;
    upper.zero(count, count), inverse.zero_lower(count, count);
    for (int j = 0; j < count; j += kPanel) {
        Elimination elimination;
        for (int c = 0; c < std::min(kPanel, count - j); ++c) {
            upper(j + c, j + c) = 1, elimination.scale[c] = 1 / factor(j + c, j + c);
            for (int b = 0; b < c; ++b)
                elimination.lower[c][b] = factor(j + c, j + b);
        }
        subtract_panel(upper, true, factor, j, 0, j, j, upper);
        elimination.apply(0, j + kPanel, j, upper);
    }
    for (int j = 0; j < count; j += kPanel)
        subtract_panel(upper, true, upper, count, j, padded(count), j, inverse);
    for (int j = 0; j < count; ++j)
        for (int i = j; i < count; ++i)
            inverse(i, j) = -inverse(i, j);
}

} // namespace gr::multipath
