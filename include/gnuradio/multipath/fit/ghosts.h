// Puts a response that the fit has taken out back into its components. See calibration/ghosts.py.
#pragma once

#include <gnuradio/multipath/fit/estimate.h>

namespace gr::multipath {

// The first tap has no delay, and scales each component. Every other tap gives each a copy in the scatter,
// unless that would be lost in the noise of a frame with so many cells.
void add_ghosts(const std::vector<double>& delays, const std::vector<Complex>& taps, double cells,
                Estimate& estimate);

} // namespace gr::multipath
