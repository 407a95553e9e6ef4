// What an echo does when it lies outside the cyclic prefix.
//
// The first samples of an FFT window then still hold the echo of the symbol before; for an arrival before the
// window's lead, the last samples hold the symbol after. If that is the share a of the window, the echo's
// gain is seen smaller by the factor 1 - a, and the share 2 a - a^2 of its power turns into interference
// between symbols and between subcarriers. X is known, so that interference can be worked out and subtracted.
#pragma once

#include <gnuradio/multipath/fit/frame/symbols.h>

namespace gr::multipath {

class Prefix {
public:
    // samples: in an FFT window. rows: of the frame. skews: as in FrameView.
    Prefix(const Windows& windows, int samples, int rows, std::vector<double> skews = {});

    // 1 - a, for a delay in radians per subcarrier.
    double seen_share(double delay) const;

    // Whether the interference of any component matters at this noise variance.
    bool interferes(const Model& model, int antennas, double noise) const;
    // Subtracts that of those components from `received`. `sent` includes the radios' response; `common` is
    // each row's factor.
    void subtract_interference(const Model& model, const std::vector<int>& subcarriers, int middle_subcarrier,
                               const Symbols& sent, const std::vector<Sample>& common, double noise,
                               Symbols& received) const;

private:
    Prefix of_antenna(int antenna) const;
    double foreign_share(double delay, int sample, int side) const;
    bool matters(const Component& component, int side, int antennas, double noise) const;

    Windows windows_;
    int samples_, rows_;
    double middle_lead_;
    std::vector<double> skews_;
};

} // namespace gr::multipath
