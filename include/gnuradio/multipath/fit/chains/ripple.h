// Finds the ripple that one receive chain has over frequency, against another.
//
// A ripple gives every path the same false echoes, on that antenna alone. So the antenna's channel is
//
//   H_m[l, k] = exp(sum_n c[n] b[n, k]) sum_p gain[p] exp(2j pi (doppler_p l Td - delay_p k / T))
//
// with only those components p that the other antenna needs. Each b is an echo of up to 3.5 resolution cells,
// early or late, less its mean, and its c has a Gaussian prior that falls with that delay. One more b is
// a plain delay. The c and the
// gains are fitted together by Gauss-Newton steps, so what a gain can explain is not put down to the ripple.
#pragma once

#include <gnuradio/multipath/fit/estimate.h>
#include <gnuradio/multipath/fit/frame/symbols.h>
#include <gnuradio/multipath/fit/settings.h>

namespace gr::multipath {

struct Ripple {
    // On each subcarrier. Its mean power is one and its mean has no phase, so that gains and angles stay
    // those of the whole band.
    std::vector<Complex> factors;
    double price; // in nats
};

// Nothing comes back unless the antennas' echoes differ as a ripple would make them.
std::optional<int> antenna_with_fewest_echoes(const Estimate& all, int antennas, double cells);

// all: the fit to all antennas. reference: the fit to that with the fewest echoes, alone.
Ripple find_ripple(const Estimate& all, int antenna, const Estimate& reference,
                   const EstimatorSettings& settings, int rows);

} // namespace gr::multipath
