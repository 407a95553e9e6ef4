// The few shapes that a channel of known delay spread can take across the subcarriers.
#pragma once

#include <gnuradio/multipath/phy/layout.h>

namespace gr::multipath {

constexpr int kRowVectors = vectors_for(kCarriers);
using Row = std::array<CVec, kRowVectors>; // zero past kCarriers
using RealRow = std::array<Vec, kRowVectors>;

Row load_row(const Sample* values);

// exp(j slope k) on every subcarrier.
Row phase_ramp(double slope);

// Eigenvectors of the covariance of a channel whose delays are uniform in +-span/2 samples. They are real.
struct DelaySubspace {
    static constexpr int kMaxSize = 32;
    static constexpr int kVectors = kMaxSize / kLanes;
    using Coefficients = std::array<CVec, kVectors>;

    int size = 0;
    std::array<Vec, kVectors> variance{}; // of each coefficient, for a channel of unit power
    std::array<RealRow, kMaxSize> shapes{};
    std::array<std::array<Vec, kVectors>, kCarriers> transposed{};

    Coefficients project(const Row& row) const;
    Row expand(const Coefficients& coefficients) const;
};

struct DelayWindow {
    double centre; // samples
    const DelaySubspace* subspace;
};

// The narrowest window that holds what stands above the noise in this channel estimate.
DelayWindow find_delay_window(const Row& channel, float noise_variance);

} // namespace gr::multipath
