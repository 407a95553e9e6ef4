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
constexpr float kNoiseMatch = kSpread / (2.f * kFftSize);

// Of the strongest lag; above the pulse's own sidelobes.
constexpr float kPathLevel = 0.12f;

using Profile = std::array<float, kLags>;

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
void condition(const Sample* samples, double carrier, Planar& out) {
    CVec total, phasor;
    for (int i = 0; i < kSpan; i += kLanes)
        total = total + load(samples + i);
    const CVec mean = splat(sum(total) / float(kSpan)), step = splat(Sample(unit_phasor(-carrier * kLanes)));
    Vec power{};
    for (int i = 0; i < kSpan; i += kLanes)
        power += norm(load(samples + i) - mean);
    for (int lane = 0; lane < kLanes; ++lane)
        phasor.set(lane, Sample(unit_phasor(-carrier * lane) / std::sqrt(sum(power) / kSpan + 1e-60)));
    for (int i = 0; i < kSpan; i += kLanes, phasor = phasor * step) {
        const CVec value = (load(samples + i) - mean) * phasor;
        std::memcpy(out.re + i, &value.re, sizeof(Vec));
        std::memcpy(out.im + i, &value.im, sizeof(Vec));
    }
}

// The energy that both training symbols explain, at each lag.
Profile delay_profile(const Planar& samples) {
    Planar folded;
    for (int i = 0; i < kSpan - kFftSize; ++i) {
        folded.re[i] = samples.re[i] + samples.re[i + kFftSize];
        folded.im[i] = samples.im[i] + samples.im[i + kFftSize];
    }
    Profile profile;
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

// The kSpread lags from `lag` on, which hold the most energy.
struct Span {
    int lag;
    float energy;
};

Span strongest_span(const Profile& profile) {
    float collected = std::accumulate(profile.begin(), profile.begin() + kSpread, 0.f);
    Span best{0, collected};
    for (int lag = 1; lag + kSpread <= kLags; ++lag) {
        collected += profile[lag + kSpread - 1] - profile[lag - 1];
        if (collected > best.energy)
            best = {lag, collected};
    }
    return best;
}

// The mean over some antennas.
struct Average {
    Profile profile;
    Span span;
    AntennaMask antennas;
    int count;

    float significance() const {
        return (span.energy - kNoiseMatch * 2 * kFftSize) * std::sqrt(float(count));
    }

    Average with(const Average& one) const {
        Average joined{{}, {}, antennas | one.antennas, count + 1};
        for (int lag = 0; lag < kLags; ++lag)
            joined.profile[lag] = profile[lag] + (one.profile[lag] - profile[lag]) / float(joined.count);
        joined.span = strongest_span(joined.profile);
        return joined;
    }
};

Average best_average(const Planar* samples, int antennas) {
    const auto alone = [&](int m) {
        Average one{delay_profile(samples[m]), {}, 1u << m, 1};
        one.span = strongest_span(one.profile);
        return one;
    };
    if (antennas == 1)
        return alone(0);
    std::vector<Average> each;
    for (int m = 0; m < antennas; ++m)
        each.push_back(alone(m));
    std::sort(each.begin(), each.end(),
              [](const auto& a, const auto& b) { return a.span.energy > b.span.energy; });
    Average best = each[0], growing = best;
    for (int m = 1; m < antennas; ++m)
        if (growing = growing.with(each[m]); growing.significance() > best.significance())
            best = growing;
    return best;
}

} // namespace

std::optional<Timing> measure_preamble(const Streams& end, double coarse_carrier) {
    std::array<Planar, kMostStreams> samples;
    for (int m = 0; m < end.size(); ++m)
        condition(end[m] - kPreambleBefore, coarse_carrier, samples[m]);
    const Average average = best_average(samples.data(), end.size());
    const Profile& profile = average.profile;

    const int best = average.span.lag;
    const int peak = int(std::max_element(&profile[best], &profile[best] + kSpread) - profile.data());
    int first = peak, last = peak;
    for (int lag = std::max(peak - kSpread, 1); lag <= std::min(peak + kSpread, kLags - 2); ++lag)
        if (profile[lag] > std::max({kPathLevel * profile[peak], profile[lag - 1], profile[lag + 1], 8.f})) {
            first = std::min(first, lag);
            last = std::max(last, lag);
        }
    const int lead = std::clamp((kPrefix - (last - first)) / 2, 2, 6);

    CommonTurn turn;
    Sample repeated = 0;
    float energy = 0;
    for (int m = 0; m < end.size(); ++m) {
        if (!(average.antennas >> m & 1))
            continue;
        CVec repeat;
        Vec power{};
        for (int i = std::max(first - lead, 0), stop = i + kFftSize; i < stop; i += kLanes) {
            add_product(repeat, samples[m].at(i + kFftSize), conj(samples[m].at(i)));
            power += norm(samples[m].at(i)) + norm(samples[m].at(i + kFftSize));
        }
        turn.add(sum(repeat), sum(power));
        repeated += sum(repeat), energy += sum(power);
    }
    const float match = average.span.energy * float(average.count) / energy;
    const auto stands_out = [&](float deviation) {
        return match > kNoiseMatch + (kLeastMatch - kNoiseMatch) * deviation &&
               2 * std::abs(repeated) > kLeastRepeat * deviation * energy;
    };
    if (!stands_out(1 / std::sqrt(float(average.count))))
        return std::nullopt;
    const double carrier = coarse_carrier + std::arg(turn.direction()) / kFftSize;
    return Timing{
        first - kPreambleBefore - kFirstSymbol, lead, carrier, match, average.antennas, !stands_out(1)};
}

} // namespace gr::multipath
