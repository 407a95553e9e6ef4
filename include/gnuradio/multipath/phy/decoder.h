// From rows of Y to bits: channel tracking, soft demapping, Viterbi decoding and descrambling.
#pragma once

#include <gnuradio/multipath/phy/encoder.h>
#include <gnuradio/multipath/phy/tracker.h>

#include <optional>

namespace gr::multipath {

struct Signal {
    int mcs, length;
};

// Reads kHeaderRows rows. Nothing where the rate, the reserved bit, the length or the parity is wrong.
std::optional<Signal> decode_signal(const Streams& symbols);

struct Decoded {
    Payload payload;          // the likeliest one; its FCS is not checked here
    double snr, preamble_snr; // on a subcarrier, as the mean over the antennas that are tracked
    AntennaMask gain_may_step;
    int side; // see neighbour.h
};

enum class Viterbi { kExact, kQuick }; // see quick_viterbi.h

// Reads `rows` rows. With fewer than frame_rows() the PSDU stays empty.
Decoded decode_frame(const Streams& symbols, int rows, Signal signal, const TrackerSetup& setup,
                     Viterbi viterbi);

// From the log-likelihood ratios of a whole frame's unpunctured code.
Payload decode_code(const float* soft, Signal signal);

} // namespace gr::multipath
