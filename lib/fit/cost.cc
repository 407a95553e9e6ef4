#include <gnuradio/multipath/fit/cost.h>

#include <algorithm>
#include <utility>

namespace gr::multipath {
namespace {

double walk_penalty(const std::vector<double>& time, const std::vector<double>& values, double step) {
    if (step == 0)
        return 0;
    double total = values[time.size() / 2] * values[time.size() / 2];
    for (int r = 1; r < int(time.size()); ++r)
        total += (values[r] - values[r - 1]) * (values[r] - values[r - 1]) * inverse_interval(time, r);
    return total / (2 * step);
}

} // namespace

// The integral of 1 / gain_variance over the power is antennas * log(variance / least_variance), and this.
double Prior::penalty_beyond_logarithm(const Component& component, int antennas, double variance) const {
    return (antennas * least_variance + component.power()) / variance - antennas;
}

double Prior::gain_penalty(const Component& component, int antennas) const {
    const double variance = gain_variance(component, antennas);
    return antennas * std::log(variance / least_variance) +
           penalty_beyond_logarithm(component, antennas, variance);
}

double Prior::noise(const Observation& data, const Model& model, double misfit) const {
    // Each component takes a complex gain on each antenna, and a delay and a Doppler.
    const double freedom = std::max(1.0, data.freedom - model.size() * (data.antennas + 1));
    return std::max((data.outside + misfit) / freedom + kRoundingFloor, floor);
}

double Prior::cost(const Observation& data, const Model& model, double misfit) const {
    const double freedom = std::max(1.0, data.freedom);
    const double error = (data.outside + misfit) / freedom + kRoundingFloor,
                 variance = std::max(error, floor);
    double total = freedom * (std::log(variance) + error / variance);
    // The gain penalties share their logarithms, as far as a double holds the product.
    double product = 1;
    for (const Component& component : model.components) {
        const double of_gain = gain_variance(component, data.antennas);
        total += penalty_beyond_logarithm(component, data.antennas, of_gain);
        if ((product *= of_gain / least_variance) > 1e200)
            total += data.antennas * std::log(std::exchange(product, 1));
    }
    total += data.antennas * std::log(product);
    for (double coefficient : model.coefficients)
        total += coefficient * coefficient / 2;
    total += model.transient.phase.penalty() + model.transient.level.penalty();
    if (clock_variance > 0)
        total += model.clock * model.clock / (2 * clock_variance);
    return total + walk_penalty(data.time, model.phase, walks.phase) +
           walk_penalty(data.time, model.level, walks.level);
}

} // namespace gr::multipath
