// From a PSDU to the frame's subcarrier values X.
#pragma once

#include <gnuradio/multipath/phy/layout.h>

#include <string>

namespace gr::multipath {

// All that decides a frame's symbols.
struct Payload {
    int mcs = 0;
    std::string psdu;
    int seed = 0;
    int service = 0; // the SERVICE field before scrambling, first bit in bit 0
};

// The 24 bits of the SIGNAL field, first bit in bit 0.
uint32_t signal_field(int mcs, int length);

// Writes frame_rows() rows of kCarriers values, with unit mean energy.
void encode_frame(const Payload& payload, Sample* symbols);

} // namespace gr::multipath
