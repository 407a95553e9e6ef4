// Finds the plane wave that a path's gains show on a line of evenly spaced antennas:
//
//   gain[m] = amplitude * exp(j phase_step m + chain[m] + pattern[m] + rays[m]) + noise[m]
//   phase_step = 2 pi spacing sin(angle) / wavelength
//
// chain: the receive chain's gain, in nepers. All paths share it, so the strongest tells it for the others.
// pattern: the antenna's gain in this path's direction. Its Gaussian prior widens away from broadside.
// rays: what unresolved rays from other directions add. It is complex and circular, with the variance
//   that the scatter around the path suggests. Magnitudes that the antennas do not explain raise that.
//
// The step is the peak of the beam pattern |sum_m gain[m] exp(-j phase_step m)|, with each antenna weighted
// by one over its noise. Real factors do not move that peak. Its variance follows by linearisation.
#pragma once

#include <gnuradio/multipath/fit/estimate.h>
#include <gnuradio/multipath/fit/frame/antennas.h>
#include <gnuradio/multipath/fit/paths/arrivals.h>

#include <optional>

namespace gr::multipath {

// Nothing comes back if this model is wrong beyond doubt, as for a dead antenna, or cannot place the wave.
// tolerance_db: the standard deviation of two antennas' difference in gain at broadside.
std::optional<PlaneWave> find_plane_wave(const Arrival& arrival, const Arrivals& all, const Observation& data,
                                         const std::vector<LiveAntenna>& live, double tolerance_db);

} // namespace gr::multipath
