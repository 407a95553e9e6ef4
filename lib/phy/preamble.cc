#include <gnuradio/multipath/phy/preamble.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

constexpr int kSpan = kPreambleBefore + kPreambleAfter;
constexpr int kLags = kSpan - 2 * kFftSize;
constexpr int kFirstSymbol = 192; // from the start of the frame
constexpr int kSpread = 12;       // lags over which the paths' power is collected

// Shares of the received power. At 0 dB SNR a frame has 0.5 in each; noise has 0.1.
constexpr float kLeastRepeat = 0.25f;
constexpr float kLeastMatch = 0.33f;

// Of the strongest lag; above the pulse's own sidelobes.
constexpr float kPathLevel = 0.12f;

struct Planar {
    float re[kSpan], im[kSpan];

    CVec at(int i) const { return {load(re + i), load(im + i)}; }
};

// The conjugate of one long training symbol, with unit energy.
const std::array<Sample, kFftSize>& matched_filter() {
    static const auto taps = [] {
        std::array<Sample, kFftSize> made{};
        for (int n = 0; n < kFftSize; ++n)
            for (int column = 0; column < kCarriers; ++column)
                made[n] += Sample(unit_phasor(-2 * kPi * subcarrier(column) * n / kFftSize) *
                                  (long_training()[column] / std::sqrt(double(kFftSize * kCarriers))));
        return made;
    }();
    return taps;
}

// Without DC and carrier offset, and scaled to unit power.
Planar condition(const Sample* samples, double carrier) {
    CVec total, phasor;
    for (int i = 0; i < kSpan; i += kLanes)
        total = total + load(samples + i);
    const CVec mean = splat(sum(total) / float(kSpan)), step = splat(Sample(unit_phasor(-carrier * kLanes)));
    Vec power{};
    for (int i = 0; i < kSpan; i += kLanes)
        power += norm(load(samples + i) - mean);
    for (int lane = 0; lane < kLanes; ++lane)
        phasor.set(lane, Sample(unit_phasor(-carrier * lane) / std::sqrt(sum(power) / kSpan + 1e-60)));
    Planar out;
    for (int i = 0; i < kSpan; i += kLanes, phasor = phasor * step) {
        const CVec value = (load(samples + i) - mean) * phasor;
        std::memcpy(out.re + i, &value.re, sizeof(Vec));
        std::memcpy(out.im + i, &value.im, sizeof(Vec));
    }
    return out;
}

// The energy that both training symbols explain, at each lag.
std::array<float, kLags> delay_profile(const Planar& samples) {
    Planar folded;
    for (int i = 0; i < kSpan - kFftSize; ++i) {
        folded.re[i] = samples.re[i] + samples.re[i + kFftSize];
        folded.im[i] = samples.im[i] + samples.im[i + kFftSize];
    }
    std::array<float, kLags> profile;
    const auto& taps = matched_filter();
    for (int lag = 0; lag < kLags; lag += 4 * kLanes) {
        CVec totals[4];
        for (int n = 0; n < kFftSize; ++n)
            for (int v = 0; v < 4; ++v)
                add_product(totals[v], folded.at(lag + v * kLanes + n), splat(taps[n]));
        for (int v = 0; v < 4; ++v) {
            const Vec energy = norm(totals[v]) / 2;
            std::memcpy(&profile[lag + v * kLanes], &energy, sizeof energy);
        }
    }
    return profile;
}

} // namespace

std::optional<Timing> measure_preamble(const Sample* end, double coarse_carrier) {
    const Planar samples = condition(end - kPreambleBefore, coarse_carrier);
    const auto profile = delay_profile(samples);

    int best = 0;
    float collected = std::accumulate(profile.begin(), profile.begin() + kSpread, 0.f), match = collected;
    for (int lag = 1; lag + kSpread <= kLags; ++lag) {
        collected += profile[lag + kSpread - 1] - profile[lag - 1];
        if (collected > match)
            match = collected, best = lag;
    }
    const int peak = int(std::max_element(&profile[best], &profile[best] + kSpread) - profile.data());
    int first = peak, last = peak;
    for (int lag = std::max(peak - kSpread, 1); lag <= std::min(peak + kSpread, kLags - 2); ++lag)
        if (profile[lag] > std::max({kPathLevel * profile[peak], profile[lag - 1], profile[lag + 1], 8.f})) {
            first = std::min(first, lag);
            last = std::max(last, lag);
        }
    const int lead = std::clamp((kPrefix - (last - first)) / 2, 2, 6);

    CVec repeat;
    Vec power{};
    for (int i = std::max(first - lead, 0), stop = i + kFftSize; i < stop; i += kLanes) {
        add_product(repeat, samples.at(i + kFftSize), conj(samples.at(i)));
        power += norm(samples.at(i)) + norm(samples.at(i + kFftSize));
    }
    if (!(match > kLeastMatch * sum(power) && 2 * std::abs(sum(repeat)) > kLeastRepeat * sum(power)))
        return std::nullopt;
    return Timing{first - kPreambleBefore - kFirstSymbol, lead,
                  coarse_carrier + std::arg(sum(repeat)) / kFftSize, match / sum(power)};
}

} // namespace gr::multipath
