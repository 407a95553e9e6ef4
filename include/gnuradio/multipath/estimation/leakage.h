// Takes out of Y what a radio adds beside the channel: DC, and the mirror images of IQ imbalance.
#pragma once

#include <gnuradio/multipath/estimation/observation.h>

namespace gr::multipath {

struct LeakageSetup {
    double carrier; // the offset that was removed before the FFT, in subcarrier spacings
    double period;  // Td / T
    double lead;    // how far into the prefix the FFT windows start, over T
};

// Fits the leakage to what X * channel leaves of Y. If any is significant at this noise variance, writes Y
// without it to `cleaned` and returns true.
bool remove_leakage(const FrameView& frame, const Sample* channel, const std::vector<int>& subcarriers,
                    const LeakageSetup& setup, double noise, std::vector<Sample>& cleaned);

} // namespace gr::multipath
