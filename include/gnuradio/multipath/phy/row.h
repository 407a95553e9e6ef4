// One symbol's subcarriers in vectors.
//
// Their order is 1, -1, 2, -2 and so on. A shape that is even or odd in frequency then needs only the sum or
// the difference of each pair of lanes, which halves the work of a DelaySubspace.
//
// Work on every symbol writes rows in place, since clearing and copying one costs as much as the arithmetic.
#pragma once

#include <gnuradio/multipath/phy/layout.h>

namespace gr::multipath {

constexpr int kRowVectors = vectors_for(kCarriers);
using Row = std::array<CVec, kRowVectors>; // zero past kCarriers
using RealRow = std::array<Vec, kRowVectors>;

// Where a column of Y lies in a row, counted in lanes.
constexpr int slot_of(int column) {
    return subcarrier(column) > 0 ? 2 * subcarrier(column) - 2 : -2 * subcarrier(column) - 1;
}

inline Sample value_at(const Row& row, int column) {
    return row[slot_of(column) / kLanes].get(slot_of(column) % kLanes);
}

// The row that has value_of(column) on each subcarrier.
template <typename Function> RealRow make_row(Function value_of) {
    RealRow row{};
    for (int column = 0; column < kCarriers; ++column)
        row[slot_of(column) / kLanes][slot_of(column) % kLanes] = float(value_of(column));
    return row;
}

// From kCarriers values in the order of Y.
inline void load_row(const Sample* values, Row& row) {
    const float* centre = parts_of(values + kCarriers / 2);
    for (int v = 0; v < kCarriers / kLanes; ++v) {
        const Vec a = load(centre + v * kLanes), b = load(centre - (v + 1) * kLanes);
#ifdef __AVX2__
        row[v].re = __builtin_shufflevector(a, b, 0, 14, 2, 12, 4, 10, 6, 8);
        row[v].im = __builtin_shufflevector(a, b, 1, 15, 3, 13, 5, 11, 7, 9);
#else
        row[v].re = __builtin_shufflevector(a, b, 0, 6, 2, 4);
        row[v].im = __builtin_shufflevector(a, b, 1, 7, 3, 5);
#endif
    }
    if (kCarriers % kLanes) {
        const Sample a = values[kCarriers - 2], b = values[1], c = values[kCarriers - 1], d = values[0];
        row.back() = {Vec{a.real(), b.real(), c.real(), d.real()},
                      Vec{a.imag(), b.imag(), c.imag(), d.imag()}};
    }
}

// exp(j slope k) on every subcarrier.
inline Row phase_ramp(double slope) {
    static const RealRow subcarriers = make_row(subcarrier);
    Row ramp;
    for (int v = 0; v < kRowVectors; ++v)
        ramp[v] = unit_phasor(float(slope) * subcarriers[v]) * min(abs(subcarriers[v]), splat(1.f));
    return ramp;
}

} // namespace gr::multipath
