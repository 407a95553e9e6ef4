// Confirms a detection on the long training field, and takes timing and carrier offset from it.
#pragma once

#include <gnuradio/multipath/phy/layout.h>

#include <optional>

namespace gr::multipath {

struct Timing {
    int start;      // of the short training field on the first path, from the detection's end
    int lead;       // samples by which FFT windows start inside the prefix
    double carrier; // radians per sample
    float match;    // the share of the power that the long training field explains
};

// Samples that measure_preamble reads before and after `end`.
constexpr int kPreambleBefore = 16;
constexpr int kPreambleAfter = 240;

std::optional<Timing> measure_preamble(const Sample* end, double coarse_carrier);

} // namespace gr::multipath
