// What one sender's frames in a window of time show together. docs/statistics.md names the sources.
#pragma once

#include "channel.h"
#include "stationarity.h"

#include <array>

namespace gr::multipath::statistics {

// A delay profile covers one symbol. The bins of a Doppler spectrum are 50 Hz wide at 10 MHz.
constexpr int kDelayBins = 256, kFirstDelayBin = -64, kDopplerBins = 241, kFirstDopplerBin = -120;
constexpr double kDopplerBinsPerSymbolRate = 2500;

// From the frames' powers P over the large-scale power, which is a straight line in dB.
struct Fading {
    double steady_square = 0; // (K / (K + 1))^2 for the Rice factor K, by the method of moments, unclipped
    double diversity = 1;     // the shape of the gamma distribution that P would have in Rayleigh fading
    double log_ratio = 0;     // of the arithmetic to the geometric mean of P
    double correlation = 0;   // of log P between one frame and the next
};

struct Window {
    // The times are in seconds, and a carrier offset that is not known is NaN.
    Window(std::vector<Channel> channels, const std::vector<double>& times, const std::vector<double>& cfo);

    Moments delay, doppler;
    double doppler_cell = 0; // of the longest frame, in hertz
    // The part of the Doppler variance that is fading within a resolution cell. The frames show how large it
    // is, but not the shape of its spectrum.
    double unresolved = 0;
    Fading fading;
    // Where the correlation first falls to 0.9 and to 0.5, in seconds and in hertz, or NaN.
    std::array<double, 2> coherence_time, coherence_bandwidth;
    std::array<float, kDelayBins> delay_profile{};
    std::array<float, kDopplerBins> doppler_spectrum{};
    Signature signature;
};

// The large-scale power at each frame.
std::vector<double> local_mean_power(const std::vector<Channel>& channels, const std::vector<double>& times);

} // namespace gr::multipath::statistics
