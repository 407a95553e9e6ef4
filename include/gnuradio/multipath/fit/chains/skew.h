// Proposes by how many samples each receive channel is late against the first.
//
// Antennas a wavelength apart see the same rays at the same delays, whatever their phases. So their power
// delay profiles P agree, once a skew d is undone. For independent complex Gaussian gains with one unknown
// variance at each delay, the log-likelihood is
//
//   L(d) = -2 sum_delay log(P_reference(delay) + P_m(delay + d) + floor)
//
// The logarithm lets weak echoes and the profile's edges count, where a correlation would see only the peak,
// which fades differently on each antenna. Fading can still mislead it, so these are only proposals.
#pragma once

#include <gnuradio/multipath/fit/frame/symbols.h>

namespace gr::multipath {

using Skews = std::array<double, kMostAntennas>; // in samples, and zero for the first antenna

struct SkewProposal {
    Skews skews{};
    double likelihood = 0; // L, less that of no skew
};

class SkewSearch {
public:
    explicit SkewSearch(const std::vector<int>& subcarriers);

    // Empty if the profiles agree as they are. Skews are multiples of half a sample, which is one sample of a
    // recording at twice the rate, and reach to half of 802.11's prefix.
    std::vector<SkewProposal> propose(const FrameView& frame) const;

    // In an FFT window, which is taken to have the fewest, a power of two, that hold all subcarriers.
    int samples() const { return samples_; }

private:
    Eigen::ArrayXf profile(const FrameView& frame, int antenna) const;

    int samples_;
    Eigen::MatrixXf cosines_, sines_; // [delay, subcarrier], with the window
};

} // namespace gr::multipath
