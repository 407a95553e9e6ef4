#include <gnuradio/multipath/fit/paths/plane_wave.h>

#include <numeric>

namespace gr::multipath {
namespace {

// Four antennas have a main lobe of pi between its nulls, so one of these points lies near enough to its top
// for Newton's method to converge in these steps.
constexpr int kGridPoints = 16, kNewtonSteps = 3;
// Chi-square exceeds these once in a thousand times, with the 2 M - 3 degrees of freedom of M = 2, 3 and 4.
constexpr double kMostMisfit[] = {10.8, 16.3, 20.5};

// In a dense channel, a path whose gains differ is most likely several rays. Among clean paths it is more
// likely the antennas and cables, which differ by about 1.2 dB. This is over three times that.
constexpr double kCleanToleranceDb = 4;

// The beam pattern's sum, and its first two derivatives by the step.
std::array<Complex, 3> beam(const Gains& gains, const std::vector<LiveAntenna>& live, double step) {
    std::array<Complex, 3> sums{};
    for (size_t i = 0; i < live.size(); ++i) {
        const Complex term = live[i].scale * gains[i] * unit_phasor(-step * live[i].position),
                      slope(0, -live[i].position);
        sums[0] += term, sums[1] += slope * term, sums[2] += slope * slope * term;
    }
    return sums;
}

double peak_of_beam(const Gains& gains, const std::vector<LiveAntenna>& live) {
    double step = 0, highest = 0;
    for (int i = 0; i < kGridPoints; ++i)
        if (const double height = std::norm(beam(gains, live, 2 * kPi * i / kGridPoints)[0]);
            height > highest)
            highest = height, step = 2 * kPi * i / kGridPoints;
    for (int i = 0; i < kNewtonSteps; ++i) {
        const auto [value, slope, bend] = beam(gains, live, step);
        if (const double curvature = std::norm(slope) + (std::conj(value) * bend).real(); curvature < 0)
            step -= (std::conj(value) * slope).real() / curvature;
    }
    return std::remainder(step, 2 * kPi);
}

} // namespace

std::optional<PlaneWave> find_plane_wave(const Arrival& arrival, const std::vector<LiveAntenna>& live,
                                         double tolerance_db, bool is_dense) {
    tolerance_db = std::max(tolerance_db, is_dense ? 0 : kCleanToleranceDb);
    const Gains& gains = arrival.component.gains;
    const GainCovariance& covariance = arrival.gain_covariance;
    int stride = 0;
    double weight = 0, middle = 0;
    for (const LiveAntenna& antenna : live) {
        stride = std::gcd(stride, antenna.position - live[0].position);
        weight += antenna.scale * antenna.scale, middle += antenna.scale * antenna.scale * antenna.position;
    }
    // Otherwise one antenna is left, or every other one, which several steps would fit equally.
    if (stride != 1)
        return std::nullopt;
    const double step = peak_of_beam(gains, live);
    const Complex amplitude = beam(gains, live, step)[0] / weight;

    // Two gains of this ratio each lie tanh(log(ratio) / 2) from their mean, which makes the misfit its
    // limit.
    const double mismatch = 2 * std::pow(std::tanh(tolerance_db * std::log(10.0) / 40), 2) / kMostMisfit[0];
    const int size = 2 * int(live.size());
    double by_step[2 * kMostAntennas];
    Dense allowed; // the covariance of what the wave may leave, and below it what it does leave
    allowed.zero(size + 1, size);
    for (int i = 0; i < size; i += 2) {
        const auto [position, scale] = live[i / 2];
        const Complex wave = scale * amplitude * unit_phasor(step * position), rest = gains[i / 2] - wave,
                      slope = wave * Complex(0, position - middle / weight);
        by_step[i] = slope.real(), by_step[i + 1] = slope.imag();
        allowed(size, i) = rest.real(), allowed(size, i + 1) = rest.imag();
        allowed(i, i) = allowed(i + 1, i + 1) = mismatch * std::norm(wave);
    }
    double misfit = 0, sensitivity = 0, spread = 0;
    for (int i = 0; i < size; ++i)
        for (int j = 0; j < size; ++j)
            allowed(i, j) += covariance[i][j], spread += by_step[i] * covariance[i][j] * by_step[j];
    factorise(allowed, size);
    for (int i = 0; i < size; ++i)
        misfit += allowed(size, i) * allowed(size, i), sensitivity += by_step[i] * by_step[i];
    const double deviation = std::sqrt(spread + arrival.clutter_variance * sensitivity) / sensitivity;
    // A step that could be anywhere on the circle has a deviation of pi / sqrt(3).
    if (!(misfit < kMostMisfit[live.size() - 2] && deviation < kPi / std::sqrt(3)))
        return std::nullopt;
    return PlaneWave{step, deviation};
}

} // namespace gr::multipath
