// The notch that a DC blocker cuts at the receiver's own DC, which lies at minus the carrier offset:
//
//   Y[l, k] = gain[k] X[l, k] H[l, k] + interference,   for the few k nearest to it
//
// Its impulse response is far longer than the prefix, so a fit would imitate it with components at all
// delays. Blockers differ in shape. These subcarriers are therefore left out of the fit, and their gains are
// measured against it afterwards. At x subcarriers from DC, beyond those, the gain's logarithm has the tail
//
//   j a / x + b / x^2
//
// A recursive blocker has both terms, and one of linear phase has the second, from the edges of the FFT
// window. They join the fit as two more modes.
#pragma once

#include <gnuradio/multipath/fit/frame/full_frame.h>

namespace gr::multipath {

// The columns that a notch may take, nearest to DC first; none unless DC lies inside the band.
// carrier: the offset that was removed, in subcarrier spacings.
std::vector<int> columns_around_dc(const std::vector<int>& subcarriers, double carrier);

class Notch {
public:
    // The view that comes back lacks these columns. It holds until the next call, and needs `frame` till
    // then.
    FrameView leave_out(const FrameView& frame, const std::vector<int>& subcarriers, double carrier,
                        std::vector<int> columns);

    struct Depth {
        double gain;     // the least on any subcarrier, as a ratio of powers
        double evidence; // the most by which a gain differs from one, over its own error, in power
    };
    // Against the fit of that view.
    Depth measure(const FullFrame& fitted);

    // After measure(): these fill in the columns that were left out.
    void fill_channel(const FullFrame& fitted, Sample* channel) const;
    void fill_received(Sample* received) const;

private:
    Complex response(int column) const { return whole_.response.empty() ? 1 : whole_.response[column]; }

    FrameView whole_{};
    int all_columns_ = 0;
    std::vector<int> columns_;
    std::vector<Complex> gains_;
    Symbols received_;
};

} // namespace gr::multipath
