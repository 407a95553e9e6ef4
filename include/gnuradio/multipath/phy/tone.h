// Fits one tone of roughly known frequency to a stretch of samples, and subtracts it.
//
//   x[n] = a(n) exp(j frequency n) + the rest
//
// The amplitude a is a complex random walk, which covers phase noise and drift. Each chunk of samples
// measures it with a variance in proportion to the chunk's other power, so the gaps between frames count
// most. The size of the walk's steps is the likeliest of a few, and a Kalman smoother then gives a(n).
#pragma once

#include <gnuradio/multipath/phy/layout.h>

namespace gr::multipath {

constexpr int kToneChunk = 64; // samples

struct Tone {
    double frequency = 0; // radians per sample
    double power = 0;
    bool is_dc = false;   // its frequency cannot be told from zero
    bool wanders = false; // then the fit follows it, and takes some of the frame with it
};

// The Kalman filter of a tone's amplitude, from chunk to chunk.
struct ToneFilter {
    Complex amplitude = 0;
    double variance = 0;
    double step = 0;    // the variance that the walk adds in a chunk
    double density = 1; // of the rest near the tone, over that of white noise of the same power

    // Takes in a chunk's mean error and the variance that white noise would give it.
    void update(Complex error, double white_variance);
};

class ToneFit {
public:
    // Searches within `reach` radians per sample of the guess.
    ToneFit(const Sample* samples, int chunks, Tone guess, double reach);

    const Tone& tone() const { return tone_; }

    // The power of the best tone of constant amplitude, over the harmonic mean of the rest's power.
    double prominence() const { return prominence_; }

    // The filter after the last chunk, with its phase referred to the sample that follows.
    ToneFilter filter() const;

    // Adds `sign` times the tone to the samples that it was fitted to.
    void add_to(Sample* samples, float sign) const;

private:
    void find_frequency(double reach);
    double measure_density() const;
    double run_filter(double step, std::vector<ToneFilter>* states) const;
    void smooth();

    Tone tone_;
    std::vector<Complex> means_, amplitudes_; // for each chunk, as measured and as smoothed
    std::vector<double> variances_;           // of the means; infinite where samples are missing
    ToneFilter first_, last_;
    double prominence_ = 0;
};

// exp(j frequency n) over one chunk.
class ToneChunk {
public:
    explicit ToneChunk(double frequency);

    // The mean of samples[n] exp(-j frequency n).
    Sample mean(const Sample* samples) const;

    // Adds (first + slope n) exp(j frequency n).
    void add_to(Sample* samples, Sample first, Sample slope = {}) const;

private:
    std::array<CVec, kToneChunk / kLanes> wave_;
};

// The mean power of one chunk.
float chunk_power(const Sample* samples);

} // namespace gr::multipath
