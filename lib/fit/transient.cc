#include <gnuradio/multipath/fit/transient.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// An amplifier that is further down has not sent the training field.
constexpr double kLeastLevel = 0.05;
// At -1 the slower of two time constants is infinite. Here it is 20 times the mean's.
constexpr double kLeastRinging = -0.9;

// exp(-x) cos(w x), and exp(-x) sin(w x) / w.
std::array<double, 2> responses(double x, double ringing) {
    const double w = std::sqrt(std::abs(ringing));
    if (w * std::abs(x) < 1e-4)
        return {std::exp(-x), x * std::exp(-x)};
    if (ringing > 0)
        return {std::exp(-x) * std::cos(w * x), std::exp(-x) * std::sin(w * x) / w};
    const double slow = std::exp((w - 1) * x), fast = std::exp(-(w + 1) * x);
    return {(slow + fast) / 2, (slow - fast) / (2 * w)};
}

} // namespace

double Decay::evaluate(double u) const {
    const auto [even, odd] = responses(u / time(), ringing);
    return size * even + slope * odd;
}

Decay::Values Decay::derivatives(double u) const {
    const double x = u / time();
    const auto [even, odd] = responses(x, ringing);
    const double by_x = (slope - size) * even - (slope + size * ringing) * odd;
    const double odd_by_ringing =
        std::abs(ringing) * x * x < 1e-4 ? -x * x * odd / 6 : (x * even - odd) / (2 * ringing);
    return {even, -x * by_x, odd, slope * odd_by_ringing - size * x * odd / 2};
}

double Decay::penalty() const {
    double total = 0;
    for (int n = 0; n < unknowns(); ++n)
        total += std::pow(values()[n] / kDeviations[n], 2) / 2;
    return total;
}

// The linear model says little beyond a factor of e in the time constant.
void Decay::move(const double* step) {
    size += step[0], log_time += std::clamp(step[1], -1.0, 1.0);
    slope += step[2], ringing = std::max(ringing + step[3], kLeastRinging);
}

double Transient::envelope(double u) const {
    return std::max(1 + level.at(u), kLeastLevel);
}

Decay::Values Transient::level_derivatives(double u, double middle) const {
    Decay::Values here = level.derivatives(u);
    const Decay::Values there = level.derivatives(middle);
    const double of_here = envelope(u), of_there = envelope(middle);
    for (int n = 0; n < Decay::kUnknowns; ++n)
        here[n] = here[n] / of_here - there[n] / of_there;
    return here;
}

} // namespace gr::multipath
