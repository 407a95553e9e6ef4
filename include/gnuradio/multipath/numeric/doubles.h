// Vectors of doubles. In the estimator each lane holds another component, so that no sum crosses lanes.
#pragma once

#include <gnuradio/multipath/numeric/simd.h>

namespace gr::multipath {

constexpr int kDoubles = kLanes / 2;
using Doubles = double __attribute__((vector_size(sizeof(Vec))));

constexpr int groups_for(int count) {
    return (count + kDoubles - 1) / kDoubles;
}

inline Doubles load(const double* source) {
    Doubles value;
    std::memcpy(&value, source, sizeof value);
    return value;
}

// For values that are still in registers. Storing them one by one would stall a load of all.
inline Doubles from_lanes(const double* lanes) {
#ifdef __AVX2__
    return Doubles{lanes[0], lanes[1], lanes[2], lanes[3]};
#else
    return Doubles{lanes[0], lanes[1]};
#endif
}

inline void store(Doubles value, double* target) {
    std::memcpy(target, &value, sizeof value);
}

inline void store(Doubles value, float* target) {
    using Floats = float __attribute__((vector_size(sizeof(Doubles) / 2)));
    const Floats narrowed = __builtin_convertvector(value, Floats);
    std::memcpy(target, &narrowed, sizeof narrowed);
}

inline Doubles lane_numbers() {
    constexpr double kNumbers[] = {0, 1, 2, 3};
    return load(kNumbers);
}

inline void transpose(Doubles (&rows)[kDoubles]) {
#ifdef __AVX2__
    const Doubles a = _mm256_unpacklo_pd(rows[0], rows[1]), b = _mm256_unpackhi_pd(rows[0], rows[1]),
                  c = _mm256_unpacklo_pd(rows[2], rows[3]), d = _mm256_unpackhi_pd(rows[2], rows[3]);
    rows[0] = _mm256_permute2f128_pd(a, c, 0x20), rows[1] = _mm256_permute2f128_pd(b, d, 0x20);
    rows[2] = _mm256_permute2f128_pd(a, c, 0x31), rows[3] = _mm256_permute2f128_pd(b, d, 0x31);
#else
    const Doubles a = rows[0], b = rows[1];
    rows[0] = Doubles{a[0], b[0]}, rows[1] = Doubles{a[1], b[1]};
#endif
}

// out[i][lane] = column(lane)[i]
template <typename Column> void transpose_to_floats(Column column, Vec (&out)[kDoubles]) {
#ifdef __AVX2__
    const auto both = [&](int i) {
        return _mm256_set_m128(_mm256_cvtpd_ps(column(i + 4)), _mm256_cvtpd_ps(column(i)));
    };
    const Vec w = both(0), x = both(1), y = both(2), z = both(3);
    const Vec a = _mm256_unpacklo_ps(w, x), b = _mm256_unpackhi_ps(w, x), c = _mm256_unpacklo_ps(y, z),
              d = _mm256_unpackhi_ps(y, z);
    out[0] = _mm256_shuffle_ps(a, c, 0x44), out[1] = _mm256_shuffle_ps(a, c, 0xee);
    out[2] = _mm256_shuffle_ps(b, d, 0x44), out[3] = _mm256_shuffle_ps(b, d, 0xee);
#else
    for (int i = 0; i < kDoubles; ++i)
        out[i] = Vec{float(column(0)[i]), float(column(1)[i]), float(column(2)[i]), float(column(3)[i])};
#endif
}

inline double sum(Doubles a) {
    return kDoubles == 4 ? (a[0] + a[kDoubles - 2]) + (a[1] + a[kDoubles - 1]) : a[0] + a[1];
}

struct CDoubles {
    Doubles re{}, im{};

    Complex get(int lane) const { return {re[lane], im[lane]}; }
    void set(int lane, Complex value) { re[lane] = value.real(), im[lane] = value.imag(); }
    void operator+=(CDoubles other) { re += other.re, im += other.im; }
};

inline CDoubles operator*(CDoubles a, CDoubles b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

inline CDoubles operator*(CDoubles a, Complex b) {
    return {a.re * b.real() - a.im * b.imag(), a.re * b.imag() + a.im * b.real()};
}

inline CDoubles operator*(CDoubles a, double b) {
    return {a.re * b, a.im * b};
}

inline CDoubles operator*(CDoubles a, Doubles b) {
    return {a.re * b, a.im * b};
}

inline void add_product(CDoubles& total, Doubles a, Complex b) {
    total.re += a * b.real(), total.im += a * b.imag();
}

inline Doubles real_of_product(CDoubles a, CDoubles b) {
    return a.re * b.re - a.im * b.im;
}

inline CDoubles conj(CDoubles a) {
    return {a.re, -a.im};
}

inline CDoubles times_j(CDoubles a) {
    return {-a.im, a.re};
}

inline Complex sum(CDoubles a) {
    return {sum(a.re), sum(a.im)};
}

// Adds each lane's two parts to two neighbouring doubles. The lanes' targets lie `stride` apart.
inline void add_pairs(CDoubles value, double* target, int stride) {
    using Pair = double __attribute__((vector_size(16)));
    for (int lane = 0; lane < kDoubles; ++lane, target += stride) {
        Pair pair;
        std::memcpy(&pair, target, sizeof pair);
        pair += Pair{value.re[lane], value.im[lane]};
        std::memcpy(target, &pair, sizeof pair);
    }
}

inline CDoubles unit_phasor(Doubles angle) {
    CDoubles value;
    phasor_parts(angle, value.re, value.im);
    return value;
}

inline std::array<CDoubles, 2> unit_phasors(Doubles one, Doubles two) {
    // Arithmetic on a pair interleaves the instructions of both.
    using Pair = double __attribute__((vector_size(2 * sizeof(Doubles))));
    const Doubles angles[] = {one, two};
    Doubles re[2], im[2];
    Pair angle, cosine, sine;
    std::memcpy(&angle, angles, sizeof angle);
    phasor_parts(angle, cosine, sine);
    std::memcpy(re, &cosine, sizeof re), std::memcpy(im, &sine, sizeof im);
    return {{{re[0], im[0]}, {re[1], im[1]}}};
}

} // namespace gr::multipath
