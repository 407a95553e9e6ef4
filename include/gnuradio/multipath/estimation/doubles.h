// Vectors of doubles. In the estimator each lane holds another component, so that no sum crosses lanes.
#pragma once

#include <gnuradio/multipath/simd.h>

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

inline void store(Doubles value, double* target) {
    std::memcpy(target, &value, sizeof value);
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

} // namespace gr::multipath
