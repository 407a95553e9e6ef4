#include <gnuradio/multipath/statistics/alignment.h>
#include <gnuradio/multipath/statistics/window.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath::statistics {
namespace {

constexpr size_t kFewestForTrend = 8; // A line through fewer frames would take over a quarter of the fading.
// Lags are in units of one over the RMS spread. The correlation cannot reach 0.9 before 0.07, and with these
// steps a straight line between two of them errs by 0.001.
constexpr double kLagStep = 0.014, kLongestLag = 2;
constexpr double kLeastShare = 1e-5; // of a component that counts for a correlation

// The lags at which |sum_i share_i exp(2j pi mean_i lag - 2 pi^2 variance_i lag^2)| falls to 0.9 and to 0.5.
std::array<double, 2> coherence(const std::vector<Channel>& channels, Moments Component::*axis,
                                const Moments& whole, double hidden, double longest) {
    std::array<double, 2> lags{NAN, NAN};
    if (!(whole.variance > 0))
        return lags;
    const double step = kLagStep / std::sqrt(whole.variance);
    double total = 0;
    for (const Channel& channel : channels)
        total += channel.tapered_power;
    // Each term is multiplied by `turn` at each step, and `turn` by `narrowing`.
    std::vector<float> real, imaginary, turn_real, turn_imaginary, narrowing;
    for (const Channel& channel : channels) {
        for (const Component& each : channel.components) {
            if (each.power * channels.size() < kLeastShare * total)
                continue;
            const float angle =
                            float(2 * kPi * std::clamp(((each.*axis).mean - whole.mean) * step, -1e6, 1e6)),
                        decay = std::exp(float(std::max(
                            -2 * kPi * kPi * ((each.*axis).variance + hidden) * step * step, -20.0)));
            real.push_back(float(each.power / total)), imaginary.push_back(0);
            turn_real.push_back(decay * std::cos(angle)), turn_imaginary.push_back(decay * std::sin(angle));
            narrowing.push_back(decay * decay);
        }
    }
    const double levels[] = {0.9, 0.5}, start = std::accumulate(real.begin(), real.end(), 0.0);
    double before = 1;
    for (int count = 1, level = 0;
         level < 2 && count * kLagStep <= kLongestLag && (count - 1) * step < longest; ++count) {
        float sum_real = 0, sum_imaginary = 0;
#pragma omp simd reduction(+ : sum_real, sum_imaginary)
        for (size_t i = 0; i < real.size(); ++i) {
            const float re = real[i] * turn_real[i] - imaginary[i] * turn_imaginary[i],
                        im = real[i] * turn_imaginary[i] + imaginary[i] * turn_real[i];
            // A term that has died is set to zero, since denormal numbers are slow.
            const float alive = re * re + im * im > 1e-18f ? 1 : 0;
            sum_real += real[i] = alive * re, sum_imaginary += imaginary[i] = alive * im;
            turn_real[i] *= alive * narrowing[i], turn_imaginary[i] *= alive * narrowing[i];
        }
        const double now = std::sqrt(sum_real * sum_real + sum_imaginary * sum_imaginary) / start;
        for (; level < 2 && now <= levels[level]; ++level)
            if (const double lag = (count - (levels[level] - now) / (before - now)) * step; lag <= longest)
                lags[level] = lag;
        before = now;
    }
    return lags;
}

Fading fading_of(const std::vector<Channel>& channels, const std::vector<double>& levels) {
    const double count = channels.size();
    double squares = 0, fourths = 0, mean_log = 0, variance = 0, covariance = 0;
    std::vector<double> logs;
    for (size_t index = 0; index < channels.size(); ++index) {
        const double power = channels[index].power / levels[index];
        squares += power * power / count;
        fourths += channels[index].square_power / levels[index] / levels[index] / count;
        mean_log += logs.emplace_back(std::log(power)) / count;
    }
    for (size_t index = 0; index < logs.size(); ++index) {
        variance += std::pow(logs[index] - mean_log, 2);
        covariance += index ? (logs[index] - mean_log) * (logs[index - 1] - mean_log) : 0;
    }
    // With N equal Rayleigh taps, the mean of |H|^4 in a frame is 2 N / (N + 1) times the square of its
    // power.
    const double peakiness = std::clamp(fourths / squares, 1.0, 1.98);
    return {2 - fourths, peakiness / (2 - peakiness), std::max(0.0, -mean_log),
            variance > 0 ? covariance / variance : 0};
}

template <size_t kBins> void add_to(std::array<float, kBins>& profile, double bin, double share) {
    profile[std::lround(std::clamp<double>(bin, 0, kBins - 1))] += float(share);
}

} // namespace

std::vector<double> local_mean_power(const std::vector<Channel>& channels, const std::vector<double>& times) {
    const double middle = std::accumulate(times.begin(), times.end(), 0.0) / times.size();
    double leverage = 0, rise = 0, mean = 0;
    for (size_t index = 0; times.size() >= kFewestForTrend && index < times.size(); ++index) {
        leverage += std::pow(times[index] - middle, 2);
        rise += (times[index] - middle) * std::log(channels[index].power / channels[0].power);
    }
    std::vector<double> levels;
    for (size_t index = 0; index < times.size(); ++index) {
        levels.push_back(leverage > 0 ? std::exp((times[index] - middle) * rise / leverage) : 1);
        mean += channels[index].power / levels.back() / times.size();
    }
    for (double& level : levels)
        level *= mean;
    return levels;
}

Window::Window(std::vector<Channel> channels, const std::vector<double>& times,
               const std::vector<double>& cfo) {
    const double hidden = align(channels, cfo);
    const Band& band = channels[0].band;
    delay = pooled(channels, &Channel::delay), doppler = pooled(channels, &Channel::doppler);
    doppler.variance += hidden;
    coherence_time = coherence(channels, &Component::local_doppler, doppler, hidden, INFINITY);
    coherence_bandwidth = coherence(channels, &Component::local_delay, delay, 0, 1 / band.delay_cell());
    double total = 0, longest = 0;
    for (const Channel& channel : channels)
        total += channel.tapered_power, longest = std::max(longest, channel.duration());
    doppler_cell = 1 / longest;
    for (const Channel& channel : channels) {
        unresolved += 2 * std::pow(channel.level_rate, 2) * channel.tapered_power / total;
        for (const Component& each : channel.components) {
            add_to(delay_profile, each.delay / band.symbol_time * kDelayBins - kFirstDelayBin,
                   each.power / total);
            add_to(doppler_spectrum,
                   each.doppler * band.symbol_period * kDopplerBinsPerSymbolRate - kFirstDopplerBin,
                   each.power / total);
        }
    }
    const std::vector<double> levels = local_mean_power(channels, times);
    fading = fading_of(channels, levels);
    signature = Signature(channels, levels);
}

} // namespace gr::multipath::statistics
