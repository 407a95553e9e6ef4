// Moves and sums across the lanes of a Vec, for loops that leave samples interleaved.
#pragma once

#include <gnuradio/multipath/numeric/simd.h>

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

// Lanes 2 index and 2 index + 1 of `source`, in every pair of lanes.
inline Vec repeat_pair(const Vec& source, int index) {
    using Pairs = uint64_t __attribute__((vector_size(sizeof(Vec))));
    uint64_t pair;
    std::memcpy(&pair, reinterpret_cast<const char*>(&source) + index * sizeof pair, sizeof pair);
    return Vec(pair - Pairs{});
}

inline Vec swap_pairs(Vec a) {
#ifdef __AVX2__
    return __builtin_shufflevector(a, a, 1, 0, 3, 2, 5, 4, 7, 6);
#else
    return __builtin_shufflevector(a, a, 1, 0, 3, 2);
#endif
}

using Square = std::array<Vec, kLanes>;

// Lane i is the sum of rows[i]. Every row is summed in the same order, so its rounding does not depend on i.
inline Vec sums(const Square& rows) {
#ifdef __AVX2__
    const auto join = [](Vec a, Vec b) { return __builtin_ia32_haddps256(a, b); };
    const Vec a = join(join(rows[0], rows[1]), join(rows[2], rows[3]));
    const Vec b = join(join(rows[4], rows[5]), join(rows[6], rows[7]));
    return __builtin_shufflevector(a, b, 0, 1, 2, 3, 8, 9, 10, 11) +
           __builtin_shufflevector(a, b, 4, 5, 6, 7, 12, 13, 14, 15);
#else
    const auto join = [](Vec a, Vec b) { return deinterleave(a, b).re + deinterleave(a, b).im; };
    return join(join(rows[0], rows[1]), join(rows[2], rows[3]));
#endif
}

} // namespace gr::multipath
