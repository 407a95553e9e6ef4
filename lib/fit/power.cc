#include <gnuradio/multipath/fit/power.h>

namespace gr::multipath {
namespace {

struct Spread {
    void add(double value, double power) {
        total += power, first += power * value, second += power * value * value;
    }
    double rms() const { return std::sqrt(std::max(0.0, second / total - std::pow(first / total, 2))); }

    double total = 0, first = 0, second = 0;
};

} // namespace

double power_of(const Wave& wave) {
    double total = 1e-300; // so that every ratio of powers has a logarithm
    for (Complex gain : wave.gains)
        total += std::norm(gain);
    return total;
}

Powers powers_of(const Estimate& estimate) {
    if (estimate.paths.empty() && estimate.scatter.empty())
        return {};
    const Wave& first = estimate.paths.empty() ? estimate.scatter[0] : estimate.paths[0];
    Spread delays, dopplers;
    const auto add = [&](const Wave& wave) {
        const double power = power_of(wave);
        delays.add(wave.delay - first.delay, power), dopplers.add(wave.doppler - first.doppler, power);
        return power;
    };
    double scattered = 0;
    for (const Wave& path : estimate.paths)
        add(path);
    for (const Wave& wave : estimate.scatter)
        scattered += add(wave);
    return {delays.rms(), dopplers.rms(), scattered / delays.total};
}

} // namespace gr::multipath
