// Moves and sums across the lanes of a Vec, for loops that leave samples interleaved.
#pragma once

#include <gnuradio/multipath/simd.h>

#include <array>

namespace gr::multipath {

inline const float* parts_of(const Sample* samples) {
    return reinterpret_cast<const float*>(samples);
}

inline float* parts_of(Sample* samples) {
    return reinterpret_cast<float*>(samples);
}

inline void store(Vec value, float* target) {
    std::memcpy(target, &value, sizeof value);
}

// The same real and imaginary part in every pair of lanes.
inline Vec pairs_of(float re, float im) {
    Vec value;
    for (int lane = 0; lane < kLanes; lane += 2)
        value[lane] = re, value[lane + 1] = im;
    return value;
}

inline Vec swap_pairs(Vec a) {
#ifdef __AVX2__
    return Vec{a[1], a[0], a[3], a[2], a[5], a[4], a[7], a[6]};
#else
    return Vec{a[1], a[0], a[3], a[2]};
#endif
}

using Square = std::array<Vec, kLanes>;

// Lane i is the sum of rows[i]. Every row is summed in the same order, so its rounding does not depend on i.
inline Vec sums(const Square& rows) {
#ifdef __AVX2__
    const auto join = [](Vec a, Vec b) { return __builtin_ia32_haddps256(a, b); };
    const Vec a = join(join(rows[0], rows[1]), join(rows[2], rows[3]));
    const Vec b = join(join(rows[4], rows[5]), join(rows[6], rows[7]));
    return Vec{a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]} +
           Vec{a[4], a[5], a[6], a[7], b[4], b[5], b[6], b[7]};
#else
    const auto join = [](Vec a, Vec b) { return deinterleave(a, b).re + deinterleave(a, b).im; };
    return join(join(rows[0], rows[1]), join(rows[2], rows[3]));
#endif
}

} // namespace gr::multipath
