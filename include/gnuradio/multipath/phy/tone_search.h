// Finds the steady tones in a stretch of samples, whether or not frames fill it.
//
// The highest peak of a Welch spectrum is a candidate. It is a tone if it keeps its phase over the whole
// stretch, gaps included, which the lines of a training field or the pilots do not. It is then subtracted,
// and the search repeats. A tone needs a tenth of the other power or more; those lines stay 10 dB below that.
#pragma once

#include <gnuradio/multipath/phy/tone.h>

namespace gr::multipath {

constexpr int kToneSegment = 512; // samples in one FFT; the counts below are multiples of it

// FFTW's planner is not thread-safe, so call this once before any thread searches.
void plan_tone_search();

// A cheap test of whether there may be a tone other than DC. It takes one FFT, of the quietest segment among
// the last `fresh` samples.
bool may_hold_tones(const Sample* samples, int count, int fresh);

// Subtracts the tones, and returns them. DC is one of them.
std::vector<ToneFit> take_out_tones(Sample* samples, int count);

// Fits these tones again to other samples, and subtracts them. Each is sought within `reach` radians per
// sample of where it was.
std::vector<ToneFit> take_out_tones(Sample* samples, int chunks, const std::vector<Tone>& known,
                                    double reach);

} // namespace gr::multipath
