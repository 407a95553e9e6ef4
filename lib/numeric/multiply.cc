#include <gnuradio/multipath/numeric/multiply.h>

#include <algorithm>
#include <array>

namespace gr::multipath {
namespace {

// The work goes in tiles of up to six rows by two vectors, whose twelve sums stay in the registers.
constexpr int kTallest = 6, kWidth = 2 * kLanes;

template <int Rows>
void multiply_rows(const Factors& factors, int first, const float* matrix, int width, float* out) {
    const long down = factors.down, across = factors.across;
    for (int next = 0; next < width; next += kWidth) {
        const int start = std::min(next, width - kWidth); // the last tile may overlap the one before
        Vec totals[Rows][2]{};
        const float *row = matrix + start, *factor = factors.values + first * down;
        for (int k = factors.columns; k; --k, row += width, factor += across) {
            const Vec low = load(row), high = load(row + kLanes);
#pragma GCC unroll 6
            for (int i = 0; i < Rows; ++i)
                totals[i][0] += low * factor[i * down], totals[i][1] += high * factor[i * down];
        }
#pragma GCC unroll 6
        for (int i = 0; i < Rows; ++i)
            for (int half = 0; half < 2; ++half) {
                const Vec total = totals[i][half];
                std::memcpy(out + size_t(first + i) * width + start + half * kLanes, &total, sizeof total);
            }
    }
}

} // namespace

void multiply(const Factors& factors, const float* matrix, int width, float* out) {
    if (width < kWidth) {
        for (int i = 0; i < factors.rows; ++i)
            for (int j = 0; j < width; ++j) {
                float total = 0;
                for (int k = 0; k < factors.columns; ++k)
                    total += factors.values[i * factors.down + k * factors.across] * matrix[k * width + j];
                out[i * width + j] = total;
            }
        return;
    }
    constexpr std::array by_height = {multiply_rows<1>, multiply_rows<2>, multiply_rows<3>,
                                      multiply_rows<4>, multiply_rows<5>, multiply_rows<6>};
    // Tiles of even height, since a low one cannot keep the multipliers busy.
    for (int first = 0, tiles = (factors.rows + kTallest - 1) / kTallest; tiles; --tiles) {
        const int height = (factors.rows - first + tiles - 1) / tiles;
        by_height[height - 1](factors, first, matrix, width, out);
        first += height;
    }
}

} // namespace gr::multipath
