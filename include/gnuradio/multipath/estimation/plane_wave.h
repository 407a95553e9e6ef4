// Finds the plane wave that a path's gains show on a line of evenly spaced antennas:
//
//   gain[m] = amplitude * exp(j phase_step m),   phase_step = 2 pi spacing sin(angle) / wavelength
//
// The most likely step is the peak of the beam pattern |sum_m gain[m] exp(-j phase_step m)|, with each
// antenna weighted by one over its noise. Its variance follows from the gains' covariance by linearisation.
#pragma once

#include <gnuradio/multipath/estimation/antennas.h>
#include <gnuradio/multipath/estimation/posterior.h>

#include <optional>

namespace gr::multipath {

struct PlaneWave {
    double phase_step, phase_step_std; // in radians; the step lies between -pi and pi
};

// The gains are those of the live antennas, as they were balanced. The covariance is that of their real and
// imaginary parts. Nothing comes back if the gains do not look like one plane wave, or cannot place it.
std::optional<PlaneWave> find_plane_wave(const Gains& gains, const GainCovariance& covariance,
                                         const std::vector<LiveAntenna>& live);

} // namespace gr::multipath
