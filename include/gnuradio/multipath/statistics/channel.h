// The channel that a record's paths and scatter make together, and its power:
//
//     H(t, f) = sum_i g_i exp(+2j pi doppler_i t) exp(-2j pi f delay_i)
//
// The fit fixes H only on the frame's own symbols and subcarriers. Components within a resolution cell of
// each other may have large gains that cancel there, so no power is ever taken from |g_i|^2 alone. All come
// from the spectrogram S = |sum_i a_i|^2 under a sine taper, where a_i is component i's own transform. The
// moments of x, the delay or the Doppler, come from the derivative sum_i x_i a_i, so the taper does not widen
// them.
#pragma once

#include <gnuradio/multipath/numeric/simd.h>

#include <vector>

namespace gr::multipath::statistics {

// The subcarriers from `lowest` on, unused ones included, and the times of an OFDM symbol in seconds.
struct Band {
    int lowest, span;
    double symbol_time, symbol_period;

    double delay_cell() const { return symbol_time / span; }
};

struct Moments {
    double mean = 0, variance = 0;
};

// In seconds and hertz. The gain holds at the frame's first row.
struct Component {
    double delay, doppler;
    Complex gain;
    // Its part of S, which is shared out as the |a_i|^2 stand. That is |g_i|^2 on average over random phases,
    // and only what is left of a pair that cancels.
    double power = 0;
    // The moments of that part. They show what H does here, whichever components the fit made it from.
    Moments local_delay{}, local_doppler{};
};

struct Channel {
    Channel(std::vector<Component> components, int paths, int rows, const Band& band);

    double duration() const { return rows * band.symbol_period; }
    void shift(double by_delay, double by_doppler);
    void scale(double factor);

    std::vector<Component> components; // the paths first
    int paths, rows;
    Band band;

    double power = 0, square_power = 0; // the means of |H|^2 and |H|^4 over the frame
    double tapered_power = 0;           // the sum of the components' powers, to which the moments belong
    Moments delay, doppler;
    double level_rate = 0; // how fast the logarithm of the amplitude changes, over 2 pi, in hertz
};

} // namespace gr::multipath::statistics
