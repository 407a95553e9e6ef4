#include <gnuradio/multipath/fit/paths/plane_wave.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

// Four antennas have a main lobe of pi between its nulls, so one of these points lies near enough to its top
// for Newton's method to converge in these steps.
constexpr int kGridPoints = 16, kNewtonSteps = 3;
// Chi-square exceeds these once in a thousand times, with the 2 M - 3 degrees of freedom of M = 2, 3 and 4.
constexpr double kMostMisfit[] = {10.8, 16.3, 20.5};

constexpr double kNepersPerDb = 0.11513;
// Standard deviations of two antennas' difference in gain. A real pair's went from -4.5 to +2.5 dB with the
// direction, which gives the first, at the line's end. The second is assumed, so that 13 dB is ruled out.
constexpr double kPatternDb = 3.5, kChainDb = 4;
// Assumed. Coupling, which shapes the patterns, also turns the phase: by this many radians for each neper.
constexpr double kPhasePerNeper = 0.15;

// Fitted on simulated rooms and ray-traced streets, so that the 95% intervals hold. See rays_variance().
constexpr double kOfClutter = 0.25, kOfNeighbours = 8, kNeighbourCells = 0.5;
constexpr double kInFullCell = 0.05, kInSplitCell = 1.5, kSplitCells = 0.3, kFullnessPower = 10;
// Of a path's power. Scatter from other directions that is weaker than this may be the radios' doing.
constexpr double kLeastScatter = 1e-4;
// Fitted. A few components describe a still room, and all may be listed. So two further paths that lie within
// this many delay cells, and share the Doppler to this part of a cell, count as scatter.
constexpr double kRoomCells = 3, kStillCells = 0.05;
// Assumed. The variance that the scatter suggests counts as much as this many observed magnitudes.
constexpr double kPriorWeight = 2;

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

// The power of `other` that a multiple of the path's gains leaves, over the path's power.
double from_elsewhere(const Component& path, const Component& other) {
    Complex along = 0;
    for (int m = 0; m < kMostAntennas; ++m)
        along += std::conj(path.gains[m]) * other.gains[m];
    return std::max(0.0, other.power() - std::norm(along) / path.power()) / path.power();
}

// The prior variance of each part of rays[m]. A fit shows only how a bundle of rays differs from one wave, so
// the rays that it hides are stronger than the scatter beside it. Most are hidden where one cell holds all of
// a scattering channel, as in a room or a narrow street, and more so where the fit had to split that cell.
double rays_variance(const Arrival& arrival, const Arrivals& all, const Observation& data) {
    const Component& path = arrival.component;
    const auto nearness = [&](const Component& other, double cells) {
        return std::exp(-(std::pow((other.delay - path.delay) / data.delay_cell(), 2) +
                          std::pow((other.doppler - path.doppler) / data.doppler_cell(), 2)) /
                        (cells * cells));
    };
    double total = 0, in_cell = 0, scattered = 0, neighbours = 0, split = 0;
    for (const Arrival& other : all.paths)
        total += other.component.power(), in_cell += other.component.power() * nearness(other.component, 1);
    for (const Component& other : all.scatter) {
        total += other.power(), in_cell += other.power() * nearness(other, 1);
        const double power = from_elsewhere(path, other);
        scattered += power, neighbours += power * nearness(other, kNeighbourCells);
        split = std::max(split, nearness(other, kSplitCells));
    }
    int still = 0;
    double of_still = 0;
    for (const Arrival& other : all.paths)
        if (&other != &arrival &&
            std::abs(other.component.delay - path.delay) < kRoomCells * data.delay_cell() &&
            std::abs(other.component.doppler - path.doppler) < kStillCells * data.doppler_cell())
            ++still, of_still += from_elsewhere(path, other.component);
    scattered += still >= 2 ? of_still : 0;
    const double fullness =
        std::pow(in_cell / total, kFullnessPower) * scattered / (scattered + kLeastScatter);
    // The constants are those of two antennas' difference, which has twice the variance of each.
    return kOfClutter * arrival.clutter_variance * data.antennas / path.power() +
           (kOfNeighbours * neighbours + fullness * (kInFullCell + kInSplitCell * split)) / 2;
}

// How a path's gains depart from the best plane wave. Variances are of each antenna's value.
struct Departure {
    double step;
    Gains logarithms{}; // of each gain over the wave's, with real parts that add up to zero
    double noise = 0, pattern, rays;
};

Departure departure_of(const Arrival& arrival, const Arrivals& all, const Observation& data,
                       const std::vector<LiveAntenna>& live, double tolerance_db) {
    const Gains& gains = arrival.component.gains;
    const int count = int(live.size());
    const double step = peak_of_beam(gains, live);
    const double pattern_db = std::hypot(tolerance_db, kPatternDb * step / kPi);
    Departure found{
        step, {}, 0, std::pow(kNepersPerDb * pattern_db, 2) / 2, rays_variance(arrival, all, data)};
    double weight = 0, mean = 0;
    for (const LiveAntenna& antenna : live)
        weight += antenna.scale * antenna.scale;
    const Complex amplitude = beam(gains, live, step)[0] / weight;
    for (int i = 0; i < count; ++i) {
        const Complex wave = live[i].scale * amplitude * unit_phasor(step * live[i].position);
        found.logarithms[i] = std::log(gains[i] / wave), mean += found.logarithms[i].real() / count;
        found.noise +=
            (arrival.gain_covariance[2 * i][2 * i] + arrival.gain_covariance[2 * i + 1][2 * i + 1]) /
            (2 * count * std::norm(wave));
    }
    for (int i = 0; i < count; ++i)
        found.logarithms[i] -= mean;
    return found;
}

} // namespace

std::optional<PlaneWave> find_plane_wave(const Arrival& arrival, const Arrivals& all, const Observation& data,
                                         const std::vector<LiveAntenna>& live, double tolerance_db) {
    const int count = int(live.size());
    int stride = 0;
    double weight = 0, middle = 0;
    for (const LiveAntenna& antenna : live) {
        stride = std::gcd(stride, antenna.position - live[0].position);
        weight += antenna.scale * antenna.scale, middle += antenna.scale * antenna.scale * antenna.position;
    }
    // Otherwise one antenna is left, or every other one, which several steps would fit equally.
    if (stride != 1)
        return std::nullopt;

    const Arrival& strongest =
        *std::max_element(all.paths.begin(), all.paths.end(), [](const Arrival& a, const Arrival& b) {
            return weaker(a.component, b.component);
        });
    const Departure own = departure_of(arrival, all, data, live, tolerance_db),
                    anchor = departure_of(strongest, all, data, live, tolerance_db);
    // The chains' posterior, given the strongest path. That path itself has only their prior, and so have all
    // if it defies that prior, as with a dead antenna.
    const double chain = std::pow(kNepersPerDb * kChainDb, 2) / 2,
                 of_anchor = chain + anchor.pattern + anchor.rays + anchor.noise;
    double anchor_misfit = 0;
    for (const Complex& logarithm : anchor.logarithms)
        anchor_misfit += logarithm.real() * logarithm.real() / of_anchor;
    const double trust =
        &arrival != &strongest && anchor_misfit < kMostMisfit[count - 2] ? chain / of_anchor : 0;
    const double antennas = own.pattern + chain * (1 - trust);

    double levels = 0, phases = 0, mismatch = 0; // sums of squares
    for (int i = 0; i < count; ++i) {
        levels += std::pow(own.logarithms[i].real() - trust * anchor.logarithms[i].real(), 2);
        phases += std::pow(own.logarithms[i].imag(), 2), mismatch += std::pow(own.logarithms[i].real(), 2);
    }
    // The levels have count - 1 degrees of freedom. The wave takes two of the phases'.
    const double of_level = antennas + own.rays + own.noise, of_phase = own.pattern + own.rays + own.noise;
    const double misfit = levels / of_level + (count > 2 ? phases / of_phase : 0);
    // One step of expectation maximisation. Each term is a posterior mean of the rays' part of those squares.
    const auto of_rays = [&](double squares, int freedom, double variance) {
        const double share = own.rays / variance;
        return share * share * squares + freedom * own.rays * (1 - share);
    };
    const double rays = (kPriorWeight * own.rays + of_rays(levels, count - 1, of_level) +
                         (count > 2 ? of_rays(phases, count - 2, of_phase) : 0)) /
                        (kPriorWeight + 2 * count - 3);
    const double each =
        rays + kPhasePerNeper * kPhasePerNeper * std::max(0.0, mismatch / (count - 1) - own.noise);

    // A change of gain i moves the step by its product with by_step, over the sensitivity.
    double by_step[2 * kMostAntennas], sensitivity = 0, spread = 0;
    for (int i = 0; i < count; ++i) {
        const Complex gain = arrival.component.gains[i];
        const double offset = live[i].position - middle / weight,
                     lever = live[i].scale * live[i].scale * offset;
        const Complex slope = Complex(0, lever) * gain / std::norm(gain);
        by_step[2 * i] = slope.real(), by_step[2 * i + 1] = slope.imag();
        sensitivity += lever * offset, spread += each * lever * lever;
    }
    for (int i = 0; i < 2 * count; ++i)
        for (int j = 0; j < 2 * count; ++j)
            spread += by_step[i] * arrival.gain_covariance[i][j] * by_step[j];
    const double deviation = std::sqrt(spread) / sensitivity;
    // A step that could be anywhere on the circle has a deviation of pi / sqrt(3).
    if (!(misfit < kMostMisfit[count - 2] && deviation < kPi / std::sqrt(3)))
        return std::nullopt;
    return PlaneWave{own.step, deviation};
}

} // namespace gr::multipath
