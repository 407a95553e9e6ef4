#include <gnuradio/multipath/phy/clipping.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// Without noise, a prefix and the symmetry of BPSK can repeat a value four times.
constexpr int kFewestAtRail = 6;
constexpr double kChance = 1e-6; // of so many equal values in a Gaussian tail
constexpr float kCoarsest =
    1.f / 16; // With larger steps than this share of the peak, no tail is left to judge.
// Rails at 2.3 standard deviations give this flatness and squareness, and cost 0.17 dB of the level. The
// constellations alone give down to -0.04.
constexpr double kClippedMoment = -0.16;
constexpr double kDeviations = 4;
constexpr double kLoud = 0.1; // in power, for I and Q that end at one: rails at 4.5 deviations or nearer

float peak_of(const float* parts, int count) {
    float peak = 0;
#pragma omp simd reduction(max : peak)
    for (int i = 0; i < count; ++i)
        peak = std::max(peak, std::abs(parts[i]));
    return peak;
}

// variance: that of I or Q.
bool has_rail(const float* parts, int count, float peak, double variance) {
    int at_peak = 0;
#pragma omp simd reduction(+ : at_peak)
    for (int i = 0; i < count; ++i)
        at_peak += std::abs(parts[i]) == peak;
    if (at_peak < kFewestAtRail)
        return false;
    float next = 0;
    for (int i = 0; i < count; ++i)
        next = std::abs(parts[i]) < peak ? std::max(next, std::abs(parts[i])) : next;
    // Rounding joins values that lie within a step, and a step is no larger than this gap.
    const double joined = -std::expm1(-double(peak - next) * peak / variance);
    return peak - next <= kCoarsest * peak && std::pow(joined, at_peak - 1) < kChance;
}

} // namespace

bool is_clipped(const Sample* raw, const Sample* cleaned, int count, Sample dc) {
    const float peak = peak_of(parts_of(raw), 2 * count);
    if (!std::isnormal(peak))
        return false;
    const CVec centre = splat(dc);
    const Vec scale = splat(1 / peak);
    Vec second{}, fourth{}, corners{};
    const int whole = count / kLanes * kLanes;
    for (int i = 0; i < whole; i += kLanes) {
        const CVec y = (load(cleaned + i) - centre) * scale;
        const Vec power = norm(y), product = y.re * y.im;
        second += power, fourth += power * power, corners += product * product;
    }
    const double share = sum(second) / double(whole), power = share * peak * peak;
    if (!(share > 0))
        return false;
    const double flatness = sum(fourth) / (whole * share * share) - 2;
    const double squareness = flatness + 2 - 8 * sum(corners) / (whole * share * share);
    // The variances of the two are 4 and 12 over the count, and the prefixes repeat a fifth of the samples.
    const auto is_low = [&](double moment, double variance) {
        return moment < std::min(kClippedMoment, -kDeviations * std::sqrt(1.4 * variance / whole));
    };
    return (is_low(flatness, 4) && (is_low(squareness, 12) || power > kLoud)) ||
           has_rail(parts_of(raw), 2 * count, peak, power / 2);
}

} // namespace gr::multipath
