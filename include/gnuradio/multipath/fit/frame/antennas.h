// Makes a frame's antennas alike, as the model assumes: one response and one noise variance for all.
//
// Each antenna's Y is divided by its own part of the response, and scaled so that its noise equals the mean
// over the antennas. An antenna that gives nothing, or values that are not finite, is left out.
#pragma once

#include <gnuradio/multipath/fit/frame/symbols.h>

namespace gr::multipath {

// An antenna that takes part in the fit.
struct LiveAntenna {
    int position; // in the line, from 0
    double scale; // by which its Y was multiplied
};

class Antennas {
public:
    // The view that comes back has only the live antennas, and holds until the next call.
    FrameView balance(const FrameView& frame, int columns);

    // Turn values of the live antennas into those of all antennas, in the caller's units. The first works in
    // place, on an array that has room for all.
    void restore(Sample* symbols) const;
    Gains restore(const Gains& gains) const;

    const std::vector<LiveAntenna>& live() const { return live_; }
    // The frame's skews, for the live antennas.
    std::vector<double> skews() const;

private:
    std::vector<LiveAntenna> live_;
    std::vector<double> skews_;
    int antennas_ = 1, rows_ = 0;
    Symbols balanced_, factors_; // the second has a row for each live antenna: its Y over its balanced Y
};

} // namespace gr::multipath
