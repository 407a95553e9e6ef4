#include <gnuradio/multipath/fit/chains/ripple.h>
#include <gnuradio/multipath/numeric/dense.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// Fitted, in nats. One echo that is 26 dB stronger on one antenna reaches it.
constexpr double kMoreEchoes = 6;
// Round numbers: a component with a quarter of one antenna's power, and 10 dB less on another.
constexpr double kLargeShare = 0.25, kOneSided = 0.1;
// In resolution cells. Larger delays between the chains are skews.
constexpr double kDelayDeviation = 0.4;
// Assumed. The echoes lie half a cell apart, and their power falls as a Gaussian of this many cells. That
// makes a ripple of about 2 dB RMS, with up to two or three periods across the band.
constexpr int kEchoesEachWay = 7;
constexpr double kEchoPower = 0.03, kEchoReach = 1.5;
// A ripple of 10 dB from peak to peak converges in five.
constexpr int kSteps = 8;
// Times at which the channels are compared. They tell this many Dopplers at one delay apart.
constexpr int kTimes = 6;

using Values = Eigen::ArrayXcd; // [time * subcarriers + subcarrier]

Values signature(const Wave& wave, const EstimatorSettings& settings, int rows) {
    const int columns = int(settings.subcarriers.size());
    Values across(columns), values(kTimes * columns);
    for (int k = 0; k < columns; ++k)
        across[k] = unit_phasor(-2 * kPi * wave.delay * settings.subcarriers[k] / settings.symbol_time);
    for (int i = 0; i < kTimes; ++i)
        values.segment(i * columns, columns) =
            across * unit_phasor(2 * kPi * wave.doppler * settings.symbol_period * rows * (i + 0.5) / kTimes);
    return values;
}

// Each is scaled by its prior's standard deviation.
std::vector<Values> ripple_basis(const EstimatorSettings& settings) {
    const auto [lowest, highest] =
        std::minmax_element(settings.subcarriers.begin(), settings.subcarriers.end());
    const double cell = settings.symbol_time / (*highest - *lowest + 1);
    std::vector<Values> basis;
    for (int n = -kEchoesEachWay; n <= kEchoesEachWay; ++n)
        if (n) {
            const Values echo = signature({n * cell / 2, 0, {}}, settings, 0);
            basis.push_back((echo - echo.mean()) *
                            std::sqrt(kEchoPower * std::exp(-std::pow(n / 2.0 / kEchoReach, 2))));
        }
    Values& slope = basis.emplace_back(basis[0].size());
    for (int i = 0; i < slope.size(); ++i)
        slope[i] = Complex(0, -2 * kPi * kDelayDeviation * cell / settings.symbol_time *
                                  settings.subcarriers[i % settings.subcarriers.size()]);
    return basis;
}

// The step that minimises |error - slopes step|^2 / noise + |unknowns + step|^2.
Values newton_step(const std::vector<Values>& slopes, const Values& error, const Values& unknowns,
                   double noise) {
    const int count = int(slopes.size());
    Dense equations; // in real and imaginary parts
    equations.zero(2 * count + 1, 2 * count);
    for (int j = 0; j < count; ++j) {
        for (int i = j; i < count; ++i) {
            const Complex product = slopes[i].matrix().dot(slopes[j].matrix()) + (i == j ? noise : 0);
            equations(2 * i, 2 * j) = equations(2 * i + 1, 2 * j + 1) = product.real();
            equations(2 * i + 1, 2 * j) = product.imag(), equations(2 * i, 2 * j + 1) = -product.imag();
        }
        const Complex side = slopes[j].matrix().dot(error.matrix()) - noise * unknowns[j];
        equations(2 * count, 2 * j) = side.real(), equations(2 * count, 2 * j + 1) = side.imag();
    }
    factorise(equations, 2 * count);
    std::vector<double> parts;
    solve(equations, 2 * count, 2 * count, parts);
    return Values::Map(reinterpret_cast<const Complex*>(parts.data()), count);
}

} // namespace

// Counts each antenna's echoes as sum_p log(floor + power_p / total), which is what their gains would cost.
std::optional<int> antenna_with_fewest_echoes(const Estimate& all, int antennas, double cells) {
    const std::vector<Wave> waves = waves_of(all);
    std::vector<double> totals(antennas), counts(antennas);
    double mean = 0;
    for (const Wave& wave : waves)
        for (int m = 0; m < antennas; ++m)
            totals[m] += std::norm(wave.gains[m]), mean += std::norm(wave.gains[m]) / antennas;
    const double weakest = *std::min_element(totals.begin(), totals.end());
    if (!(weakest > 0))
        return std::nullopt;
    const double floor = all.unexplained / all.signal / cells * mean / weakest;
    for (const Wave& wave : waves)
        for (int m = 0; m < antennas; ++m)
            counts[m] += std::log(floor + std::norm(wave.gains[m]) / totals[m]);
    const auto [fewest, most] = std::minmax_element(counts.begin(), counts.end());
    // A delay between the chains gives each antenna a copy of the strongest path, and neither has more.
    const bool is_split = std::count_if(waves.begin(), waves.end(), [&](const Wave& wave) {
                              double most_share = 0, least_share = 1;
                              for (int m = 0; m < antennas; ++m) {
                                  const double share = std::norm(wave.gains[m]) / totals[m];
                                  most_share = std::max(most_share, share),
                                  least_share = std::min(least_share, share);
                              }
                              return most_share > kLargeShare && least_share < kOneSided * most_share;
                          }) > 1;
    return is_split || *most - *fewest > kMoreEchoes ? std::optional(int(fewest - counts.begin()))
                                                     : std::nullopt;
}

Ripple find_ripple(const Estimate& all, int antenna, const Estimate& reference,
                   const EstimatorSettings& settings, int rows) {
    const int columns = int(settings.subcarriers.size());
    Values channel = Values::Zero(kTimes * columns);
    for (const Wave& wave : waves_of(all))
        channel += wave.gains[antenna] * signature(wave, settings, rows);
    channel /= std::sqrt(channel.abs2().mean());
    const double noise = all.unexplained / all.signal * kTimes / rows;

    // The gains come first. Each has the frame's power as its prior variance.
    std::vector<Values> shapes;
    for (const Wave& wave : waves_of(reference))
        shapes.push_back(signature(wave, settings, rows));
    const int gains = int(shapes.size());
    for (Values& echo : ripple_basis(settings))
        shapes.push_back(std::move(echo));
    const int count = int(shapes.size());

    Values unknowns = Values::Zero(count), factors = Values::Ones(channel.size()),
           model = Values::Zero(channel.size());
    std::vector<Values> slopes(count);
    for (int step = 0; step < kSteps; ++step) {
        for (int i = 0; i < count; ++i)
            slopes[i] = shapes[i] * (i < gains ? factors : model);
        unknowns += newton_step(slopes, channel - model, unknowns, noise);
        factors.setZero(), model.setZero();
        for (int i = 0; i < count; ++i)
            (i < gains ? model : factors) += unknowns[i] * shapes[i];
        factors = factors.exp(), model *= factors;
    }
    factors *= unit_phasor(-std::arg(factors.mean())) / std::sqrt(factors.abs2().mean());
    // Each resolution cell that the echoes span takes one noise variance off the squared error.
    return {{factors.data(), factors.data() + columns},
            unknowns.tail(count - gains).abs2().sum() + kEchoesEachWay};
}

} // namespace gr::multipath
