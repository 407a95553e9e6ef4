// The product of a vector and a matrix in single precision, which most of the estimator's passes come down
// to.
#pragma once

#include <gnuradio/multipath/simd.h>

#include <algorithm>
#include <array>

namespace gr::multipath {

template <int Width>
void combine_part(const Sample* factors, int count, const CVec* matrix, int stride, CVec* out) {
    CVec totals[Width];
    for (int i = 0; i < count; ++i, matrix += stride)
        for (int v = 0; v < Width; ++v)
            add_product(totals[v], matrix[v], splat(factors[i]));
    std::copy_n(totals, Width, out);
}

// out = the sum of factors[i] times row i, for a matrix of `vectors` vectors a row. Four vectors of sums at a
// time stay in the registers.
inline void combine(const Sample* factors, int count, const CVec* matrix, int vectors, CVec* out) {
    constexpr std::array parts = {combine_part<1>, combine_part<2>, combine_part<3>, combine_part<4>};
    for (int v = 0; v < vectors; v += 4)
        parts[std::min(4, vectors - v) - 1](factors, count, matrix + v, vectors, out + v);
}

} // namespace gr::multipath
