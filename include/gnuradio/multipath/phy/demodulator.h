// FFT windows to rows of Y.
#pragma once

#include <gnuradio/multipath/phy/layout.h>

namespace gr::multipath {

// FFTW's planner is not thread-safe, so call this once before any thread demodulates.
void plan_fft();

// Each kFftSize samples become kCarriers values, scaled so that a frame of unit power gives Y = X.
void demodulate(const Sample* windows, size_t rows, Sample* symbols);

// What a row becomes if its window's kFftSize samples are multiplied by these weights. May work in place.
void weigh_in_time(const Sample* row, const float* weights, Sample* result);

} // namespace gr::multipath
