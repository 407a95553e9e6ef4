// FFT windows to rows of Y.
#pragma once

#include <gnuradio/multipath/phy/layout.h>

namespace gr::multipath {

// FFTW's planner is not thread-safe, so call this once before any thread demodulates.
void plan_fft();

// Each kFftSize samples become kCarriers values, scaled so that a frame of unit power gives Y = X.
void demodulate(const Sample* windows, size_t rows, Sample* symbols);

} // namespace gr::multipath
