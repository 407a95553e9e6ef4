#include <gnuradio/multipath/statistics/alignment.h>

#include <algorithm>
#include <array>
#include <numeric>

namespace gr::multipath::statistics {
namespace {

constexpr double kBlurCells = 0.25; // Unresolved rays pull a component aside by about this on traced streets.
constexpr double kPointsPerCell = 5;
constexpr double kBlur = kBlurCells * kPointsPerCell;
constexpr int kReach = 5; // points, beyond which the root of the blur is below 2%
// A shift must raise the match by this factor. Moving a lone path by a quarter of a cell lowers it as much.
constexpr double kLeastGain = 1.1;
constexpr int kPoints = 1024, kOrigin = 256; // 200 cells; what lies beyond them does not help to align
constexpr int kLongestShift = 200;           // points, which is the default search range

// The root of a blurred delay profile, which lets weak echoes count. It has unit energy.
struct Outline {
    explicit Outline(const Channel& channel) {
        const auto point_of = [&](const Component& each) {
            const double point = kOrigin + kPointsPerCell * each.delay / channel.band.delay_cell();
            return std::clamp<double>(point, kLongestShift + 2 * kReach,
                                      kPoints - kLongestShift - 2 * kReach);
        };
        int last = 0;
        for (const Component& each : channel.components) {
            first = std::min(first, int(point_of(each)) - kReach);
            last = std::max(last, int(point_of(each)) + kReach + 1);
        }
        values.resize(last - first + 1);
        const double narrowing = std::exp(-1 / (kBlur * kBlur));
        for (const Component& each : channel.components) {
            const int start = int(point_of(each)) - kReach;
            const double x = start - point_of(each);
            double value = each.power / channel.tapered_power * std::exp(-x * x / (2 * kBlur * kBlur)),
                   ratio = std::exp(-(x + 0.5) / (kBlur * kBlur));
            for (int index = 0; index <= 2 * kReach + 1; ++index, value *= ratio, ratio *= narrowing)
                values[start - first + index] += float(value / (kBlur * std::sqrt(2 * kPi)));
        }
        for (float& value : values)
            value = std::sqrt(value);
    }

    float match(const float* total, int lag) const {
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (size_t index = 0; index < values.size(); ++index)
            sum += values[index] * total[first + lag + index];
        return sum;
    }

    void add_to(float* total, int lag, float sign) const {
        for (size_t index = 0; index < values.size(); ++index)
            total[first + lag + index] += sign * values[index];
    }

    int first = kPoints;
    std::vector<float> values;
};

// In points. It is zero unless that is clearly worse.
double best_lag(const Outline& own, const float* total) {
    float energy = 0;
#pragma omp simd reduction(+ : energy)
    for (int index = 0; index < kPoints; ++index)
        energy += total[index] * total[index];
    const double needed = kLeastGain * own.match(total, 0);
    if (needed * needed >= energy) // No lag can beat the Cauchy-Schwarz bound.
        return 0;
    std::array<float, 2 * kLongestShift + 1> match{};
    for (size_t index = 0; index < own.values.size(); ++index) {
        const float value = own.values[index], *from = total + own.first + index - kLongestShift;
        if (value > 0) {
#pragma omp simd
            for (size_t lag = 0; lag < match.size(); ++lag)
                match[lag] += value * from[lag];
        }
    }
    const auto peak = std::max_element(match.begin() + 1, match.end() - 1);
    if (*peak <= needed)
        return 0;
    const double curvature = 2 * *peak - peak[-1] - peak[1];
    const double between = curvature > 0 ? std::clamp((peak[1] - peak[-1]) / (2 * curvature), -0.5, 0.5) : 0;
    return peak - match.begin() - kLongestShift + between;
}

double median(std::vector<double> values) {
    std::nth_element(values.begin(), values.begin() + values.size() / 2, values.end());
    return values[values.size() / 2];
}

// Moves each frame in turn to where it best matches all others. The median frame stays in place.
void align_delays(std::vector<Channel>& channels) {
    const std::vector<Outline> outlines(channels.begin(), channels.end());
    std::array<float, kPoints> total{};
    std::vector<double> lags(channels.size());
    for (const Outline& outline : outlines)
        outline.add_to(total.data(), 0, 1);
    for (int sweep = 0, moved = 1; sweep < 2 && moved; ++sweep) {
        moved = 0;
        for (size_t index = 0; index < lags.size(); ++index) {
            outlines[index].add_to(total.data(), std::lround(lags[index]), -1);
            lags[index] = best_lag(outlines[index], total.data());
            outlines[index].add_to(total.data(), std::lround(lags[index]), 1);
            moved += lags[index] != 0;
        }
    }
    const double usual = median(lags);
    for (size_t index = 0; index < lags.size(); ++index)
        channels[index].shift((lags[index] - usual) * channels[index].band.delay_cell() / kPointsPerCell, 0);
}

template <typename Value> Moments weighted(const std::vector<Channel>& channels, Value value) {
    double weight = 0, sum = 0, squares = 0;
    for (size_t index = 0; index < channels.size(); ++index)
        weight += channels[index].tapered_power, sum += channels[index].tapered_power * value(index);
    for (size_t index = 0; index < channels.size(); ++index)
        squares += channels[index].tapered_power * std::pow(value(index) - sum / weight, 2);
    return {sum / weight, squares / weight};
}

} // namespace

double align(std::vector<Channel>& channels, const std::vector<double>& cfo) {
    if (channels.size() < 2)
        return 0;
    align_delays(channels);
    const auto variance_of = [&](auto value) { return weighted(channels, value).variance; };
    const double from_first = variance_of([&](size_t at) { return channels[at].doppler.mean; }),
                 from_carrier = variance_of([&](size_t at) { return channels[at].doppler.mean + cfo[at]; }),
                 from_level =
                     weighted(channels, [&](size_t at) { return std::pow(channels[at].level_rate, 2); }).mean;
    if (std::isnan(from_carrier))
        return 0;
    // Oscillators that wander only add to the variance, so the carrier serves wherever it adds no more than
    // two deviations of chance.
    const double chance = 1 + 4 / std::sqrt(double(channels.size()));
    if (from_carrier > std::max(from_first, chance * from_level))
        return std::max(0.0, from_level - from_first);
    const double usual = median(cfo);
    for (size_t index = 0; index < channels.size(); ++index)
        channels[index].shift(0, cfo[index] - usual);
    // The frames' own mean takes one share of their variance with it. Fading halves their effective number.
    return std::min(from_carrier, from_level) * 2 / channels.size();
}

Moments pooled(const std::vector<Channel>& channels, Moments Channel::*axis) {
    const Moments among = weighted(channels, [&](size_t at) { return (channels[at].*axis).mean; });
    return {among.mean, among.variance + weighted(channels, [&](size_t at) {
                                             return (channels[at].*axis).variance;
                                         }).mean};
}

} // namespace gr::multipath::statistics
