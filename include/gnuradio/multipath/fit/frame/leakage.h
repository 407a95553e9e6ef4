// Takes out of Y what a radio adds beside the channel: DC, and the mirror images of IQ imbalance.
//
//   Y[l, k] = X[l, k] H[l, k] + a conj(X[l, -k]) H[l, k] + b (conj(Y) mirrored and shifted)[l, k]
//             + dc[k] exp(-2j pi carrier period l)
//
// The factors a, b and dc are fitted to Y - X H by least squares, and used where they are significant.
#pragma once

#include <gnuradio/multipath/fit/frame/symbols.h>

namespace gr::multipath {

// One antenna's X and H, as row-major arrays.
struct KnownFrame {
    const Sample* sent;
    const Sample* channel;
    int rows;
    const std::vector<int>& subcarriers;
    const std::vector<double>& row_weight; // zero for a row that is left out
};

// Leakage that is not significant in 256 cells is below 12 / 256 of the noise, and costs under 0.2 dB.
constexpr int telltale_rows(int columns) {
    return 256 / columns + 4;
}

// carrier: the offset that was removed before the FFT, in subcarrier spacings. Returns whether `received`
// changed.
bool remove_leakage(const KnownFrame& frame, const Windows& windows, double carrier, double noise,
                    Sample* received);

} // namespace gr::multipath
