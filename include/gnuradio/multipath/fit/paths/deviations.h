// How well each path is placed, in delay and in Doppler.
//
// A few paths and nothing else are placed as well as noise allows, which is the Cramer-Rao bound. A real path
// is a bundle of rays, and its true place is their centre of power. On each axis, in square resolution cells,
//
//   variance = N + glint * M(scatter, half a cell)
//                + dense * coupling * sqrt(N_delay M(all others, one cell)) * weight
//                + crowding * (the scatter's second moment in power, within two cells)
//                + what the unexplained power and the unseen rays do, in the place of noise
//
// N is the variance from noise. M is a second moment about the path, over its power:
//
//   M = | sum_q gain_q window(place_q - place) (place_q - place) signature_q |^2
//
// It is the power of the channel's slope along that axis which the path does not explain. So a channel that
// stands still has next to none in Doppler, however dense it is in delay.
//
// The second term is what radar calls glint: rays within the cell move the phase centre away from the centre
// of power. The third is the part of the neighbours that the fit gets wrong, which grows with their size and
// with the noise. Its weight is fitted: (share / snr)^(1/5), of the path's share of the power and the SNR in
// detection thresholds.
// The fourth matters where scatter as strong as the path fills the cells around it. In Doppler, these three
// fade out as the channel's motion sinks into the noise.
#pragma once

#include <gnuradio/multipath/fit/paths/clutter.h>

namespace gr::multipath {

// For each of these paths, the variance beyond that from noise. `dense` runs from 0 to 1.
std::vector<Cells> clutter_variances(const Search& search, const Clutter& clutter,
                                     const std::vector<int>& paths, double dense);

} // namespace gr::multipath
