// The few shapes that a channel of known delay spread can take across the subcarriers.
#pragma once

#include <gnuradio/multipath/phy/row.h>

namespace gr::multipath {

// Eigenvectors of the covariance of a channel whose delays are uniform in +-span/2 samples. They are real.
// Those that are even in frequency alternate with those that are odd.
struct DelaySubspace {
    static constexpr int kMaxSize = 32;
    static constexpr int kVectors = kMaxSize / kLanes;
    using Coefficients = std::array<CVec, kVectors>;

    int size = 0;
    std::array<Vec, kVectors> variance{}; // of each coefficient, for a channel of unit power
    // A pair of lanes holds an even shape and the following odd one, at one positive subcarrier.
    std::array<RealRow, kMaxSize / 2> shapes{};
    std::array<std::array<Vec, kVectors>, kCarriers / 2> transposed{};

    void project(const Row& row, Coefficients& coefficients) const;
    void expand(const Coefficients& coefficients, Row& row) const;
};

struct DelayWindow {
    double centre; // samples
    const DelaySubspace* subspace;
};

// The narrowest window that holds what stands above the noise in this channel estimate.
DelayWindow find_delay_window(const Row& channel, float noise_variance);

} // namespace gr::multipath
