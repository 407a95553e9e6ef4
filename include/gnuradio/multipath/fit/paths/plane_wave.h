// Finds the plane wave that a path's gains show on a line of evenly spaced antennas:
//
//   gain[m] = amplitude * exp(j phase_step m),   phase_step = 2 pi spacing sin(angle) / wavelength
//
// The most likely step is the peak of the beam pattern |sum_m gain[m] exp(-j phase_step m)|, with each
// antenna weighted by one over its noise. Its variance follows from the gains' covariance by linearisation.
#pragma once

#include <gnuradio/multipath/fit/estimate.h>
#include <gnuradio/multipath/fit/frame/antennas.h>
#include <gnuradio/multipath/fit/paths/arrivals.h>

#include <optional>

namespace gr::multipath {

// Nothing comes back if the gains do not look like one plane wave, or cannot place it. Two antennas' gains
// may differ by `tolerance_db` beyond the noise; more antennas may stray from the wave as far in gain and
// phase.
std::optional<PlaneWave> find_plane_wave(const Arrival& arrival, const std::vector<LiveAntenna>& live,
                                         double tolerance_db, bool is_dense);

} // namespace gr::multipath
