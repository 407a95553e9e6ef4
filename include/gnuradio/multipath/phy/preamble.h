// Confirms a detection on the long training field, and takes timing and carrier offset from it.
//
// Each antenna is scaled to unit power. The k that match the field best are averaged, where k makes the match
// stand out most from that of noise, whose deviation falls as 1 / sqrt(k). A dead antenna is thus left out.
#pragma once

#include <gnuradio/multipath/phy/streams.h>

#include <optional>

namespace gr::multipath {

struct Timing {
    int start;         // of the short training field on the first path, from the detection's end
    int lead;          // samples by which FFT windows start inside the prefix
    double carrier;    // radians per sample
    float match;       // the share of the power that the long training field explains
    AntennaMask heard; // the antennas that were averaged
    bool is_faint;     // a single antenna would not have been believed with this match
};

// Samples that measure_preamble reads before and after `end`.
constexpr int kPreambleBefore = 16;
constexpr int kPreambleAfter = 240;

std::optional<Timing> measure_preamble(const Streams& end, double coarse_carrier);

} // namespace gr::multipath
