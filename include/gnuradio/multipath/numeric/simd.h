// Vectors of floats, as wide as the instruction set that this file is compiled for.
#pragma once

#include <algorithm>
#include <array>
#include <complex>
#include <cstdint>
#include <cstring>
#include <vector>

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace gr::multipath {

using Sample = std::complex<float>;
using Complex = std::complex<double>;

constexpr double kPi = 3.14159265358979323846;

#ifdef __AVX2__
constexpr int kLanes = 8;
#else
constexpr int kLanes = 4;
#endif

using Vec = float __attribute__((vector_size(kLanes * sizeof(float))));

constexpr int vectors_for(int count) {
    return (count + kLanes - 1) / kLanes;
}

// For a work space. It never shrinks, so that it need not be filled with zeros whenever it grows again.
template <typename Value> void make_room(std::vector<Value>& values, size_t count) {
    if (values.size() < count)
        values.resize(count);
}

inline Vec splat(float value) {
    return value - Vec{};
}

inline Vec load(const float* source) {
    Vec value;
    std::memcpy(&value, source, sizeof value);
    return value;
}

inline Vec lane_indices() {
    constexpr float kIndices[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(kIndices);
}

inline Vec narrow(const double* source) {
    Vec value;
    for (int lane = 0; lane < kLanes; ++lane)
        value[lane] = float(source[lane]);
    return value;
}

inline Vec min(Vec a, Vec b) {
    return a < b ? a : b;
}

inline Vec max(Vec a, Vec b) {
    return a > b ? a : b;
}

inline Vec abs(Vec a) {
    return max(a, -a);
}

inline Vec clamp(Vec a, float limit) {
    return min(max(a, splat(-limit)), splat(limit));
}

using Quad = float __attribute__((vector_size(16)));

inline Quad sum_to_quad(Vec a) {
    Quad quads[kLanes / 4];
    std::memcpy(quads, &a, sizeof a);
    return kLanes == 8 ? quads[0] + quads[kLanes / 4 - 1] : quads[0];
}

inline float sum(Vec a) {
    const Quad quad = sum_to_quad(a);
    return (quad[0] + quad[2]) + (quad[1] + quad[3]);
}

template <typename Mask> bool any(Mask mask) {
#ifdef __AVX2__
    if constexpr (sizeof mask == sizeof(__m256))
        return _mm256_movemask_ps(__m256(mask));
#endif
    uint64_t words[sizeof mask / 8], joined = 0;
    std::memcpy(words, &mask, sizeof mask);
    for (uint64_t word : words)
        joined |= word;
    return joined;
}

// A bit for each lane of a comparison of two Vecs.
template <typename Mask> unsigned bits_of(Mask mask) {
#ifdef __AVX2__
    return _mm256_movemask_ps(__m256(mask));
#else
    return (mask[0] & 1) | (mask[1] & 2) | (mask[2] & 4) | (mask[3] & 8);
#endif
}

// kLanes complex numbers, with the real and imaginary parts apart.
struct CVec {
    Vec re{}, im{};

    Sample get(int lane) const { return {re[lane], im[lane]}; }
    void set(int lane, Sample value) {
        re[lane] = value.real();
        im[lane] = value.imag();
    }
};

inline CVec splat(Sample value) {
    return {splat(value.real()), splat(value.imag())};
}

inline CVec deinterleave(Vec a, Vec b) {
#ifdef __AVX2__
    return {Vec{a[0], a[2], a[4], a[6], b[0], b[2], b[4], b[6]},
            Vec{a[1], a[3], a[5], a[7], b[1], b[3], b[5], b[7]}};
#else
    return {Vec{a[0], a[2], b[0], b[2]}, Vec{a[1], a[3], b[1], b[3]}};
#endif
}

inline CVec load(const Sample* source) {
    const float* parts = reinterpret_cast<const float*>(source);
    return deinterleave(load(parts), load(parts + kLanes));
}

inline void store(CVec value, Sample* target) {
    const Vec a = value.re, b = value.im;
#ifdef __AVX2__
    const Vec parts[] = {{a[0], b[0], a[1], b[1], a[2], b[2], a[3], b[3]},
                         {a[4], b[4], a[5], b[5], a[6], b[6], a[7], b[7]}};
#else
    const Vec parts[] = {{a[0], b[0], a[1], b[1]}, {a[2], b[2], a[3], b[3]}};
#endif
    std::memcpy(static_cast<void*>(target), parts, sizeof parts);
}

// These two stop at the end of the array. The lanes past it are read as zero.
inline CVec load_until(const Sample* source, const Sample* end) {
    if (end - source >= kLanes)
        return load(source);
    Sample last[kLanes];
    std::copy(source, end, last);
    return load(last);
}

inline void store_until(CVec value, Sample* target, const Sample* end) {
    if (end - target >= kLanes)
        return store(value, target);
    Sample last[kLanes];
    store(value, last);
    std::copy_n(last, end - target, target);
}

inline CVec operator+(CVec a, CVec b) {
    return {a.re + b.re, a.im + b.im};
}

inline CVec operator-(CVec a, CVec b) {
    return {a.re - b.re, a.im - b.im};
}

inline CVec operator*(CVec a, Vec b) {
    return {a.re * b, a.im * b};
}

inline CVec operator*(CVec a, CVec b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

inline CVec conj(CVec a) {
    return {a.re, -a.im};
}

inline CVec times_j(CVec a) {
    return {-a.im, a.re};
}

inline Vec norm(CVec a) {
    return a.re * a.re + a.im * a.im;
}

inline Sample sum(CVec a) {
    return {sum(a.re), sum(a.im)};
}

// The sums of two vectors, which share their shuffles.
inline std::array<Complex, 2> sum_both(CVec a, CVec b) {
    const auto join = [](Quad x, Quad y) {
        return Quad{x[0], y[0], x[1], y[1]} + Quad{x[2], y[2], x[3], y[3]};
    };
    const Quad x = join(sum_to_quad(a.re), sum_to_quad(a.im)), y = join(sum_to_quad(b.re), sum_to_quad(b.im));
    const Quad sums = Quad{x[0], x[1], y[0], y[1]} + Quad{x[2], x[3], y[2], y[3]};
    return {{{sums[0], sums[1]}, {sums[2], sums[3]}}};
}

// total += a * b, written so that it compiles to four fused multiply-adds.
inline void add_product(CVec& total, CVec a, CVec b) {
    total.re = total.re + a.re * b.re - a.im * b.im;
    total.im = total.im + a.re * b.im + a.im * b.re;
}

inline void add_product(CVec& total, CVec a, Vec b) {
    total.re += a.re * b;
    total.im += a.im * b;
}

// exp(j angle) to 1e-10, without branches, for a double or a vector of them.
template <typename Real> inline void phasor_parts(Real angle, Real& re, Real& im) {
    constexpr double kRounder = 6755399441055744.0; // 1.5 * 2^52: adding it leaves a whole number
    const Real turns = (angle * (0.5 / kPi) + kRounder) - kRounder;
    const Real x = (angle - turns * (2 * kPi)) * 0.25, q = x * x;
    const Real s =
        x * (1 + q * (-1. / 6 + q * (1. / 120 + q * (-1. / 5040 + q * (1. / 362880 - q * (1. / 39916800))))));
    const Real c =
        1 +
        q * (-0.5 + q * (1. / 24 + q * (-1. / 720 + q * (1. / 40320 + q * (-1. / 3628800 + q / 479001600)))));
    const Real c2 = c * c - s * s, s2 = 2 * s * c;
    re = c2 * c2 - s2 * s2;
    im = 2 * s2 * c2;
}

// Unlike sincos, this lets a loop vectorise.
inline void unit_phasor(double angle, double& re, double& im) {
    phasor_parts(angle, re, im);
}

inline Complex unit_phasor(double angle) {
    double re, im;
    unit_phasor(angle, re, im);
    return {re, im};
}

// The same in single precision, for angles up to pi / 4.
inline CVec small_phasor(Vec x) {
    const Vec q = x * x;
    return {1 + q * (-0.5f + q * (1.f / 24 + q * (-1.f / 720 + q * (1.f / 40320)))),
            x * (1 + q * (-1.f / 6 + q * (1.f / 120 + q * (-1.f / 5040 + q * (1.f / 362880)))))};
}

inline CVec unit_phasor(Vec angle) {
    constexpr float kRounder = 12582912.f; // 1.5 * 2^23
    const Vec turns = (angle * float(0.5 / kPi) + kRounder) - kRounder;
    const CVec quarter = small_phasor((angle - turns * float(2 * kPi)) * 0.25f);
    const CVec half = quarter * quarter;
    return half * half;
}

} // namespace gr::multipath
