// The model that the joint estimator fits. On antenna m, the channel of symbol l and subcarrier k is
//
//   H[m, l, k] = exp(level[l] + j phase[l] + j clock t f + sum_n coefficient[n] mode[n, k])
//                * transient(l) * sum_p gain[p, m] exp(j doppler_p t - j delay_p f)
//
// t counts symbols and f subcarriers from the middle of the frame, so a delay is in radians per subcarrier
// and a Doppler in radians per symbol. Y and X are scaled to a mean power of one. The first two factors hold
// the radios' errors, which all antennas share. The modes are the ways in which their filters may differ from
// the calibration. cost.h says how probable a model is.
#pragma once

#include <gnuradio/multipath/fit/transient.h>
#include <gnuradio/multipath/numeric/simd.h>

#include <array>
#include <vector>

namespace gr::multipath {

constexpr int kMostAntennas = 4; // the receive channels of a USRP N310 or X410

using Gains = std::array<Complex, kMostAntennas>; // zero beyond the frame's antennas

// One plane wave. It may stand for a reflector, or only help to describe a cluster of them.
struct Component {
    double delay, doppler;
    Gains gains{};
    // It explains less than the radios' unmodelled errors might, so it can only be scatter.
    bool diffuse = false;

    // The real and the imaginary part of each gain in turn.
    const double* parts() const { return reinterpret_cast<const double*>(gains.data()); }

    // Summed over the antennas.
    double power() const {
        double total = 0;
        for (const Complex& gain : gains)
            total += std::norm(gain);
        return total;
    }
};

inline bool weaker(const Component& a, const Component& b) {
    return a.power() < b.power();
}

struct Model {
    std::vector<Component> components;
    double clock = 0;
    std::vector<double> phase, level;   // one for each row of the Observation
    std::vector<double> coefficients{}; // one for each mode
    Transient transient{};

    int size() const { return int(components.size()); }
};

using Modes = std::vector<std::vector<Complex>>; // [n][k]

// exp(sum_n coefficient[n] mode[n, k]) for each of these many subcarriers.
inline std::vector<Complex> filter_change(const Modes& modes, const Model& model, int columns) {
    std::vector<Complex> factor(columns, 1);
    for (int k = 0; k < columns && !modes.empty(); ++k) {
        Complex exponent = 0;
        for (size_t n = 0; n < modes.size(); ++n)
            exponent += model.coefficients[n] * modes[n][k];
        factor[k] = std::exp(exponent.real()) * unit_phasor(exponent.imag());
    }
    return factor;
}

struct Range {
    double low, high;

    double width() const { return high - low; }
    double middle() const { return (low + high) / 2; }
    bool holds(double value) const { return value >= low && value <= high; }
};

struct Place {
    double delay, doppler;
};

// Where components may lie.
struct Region {
    Range delay, doppler;

    bool holds(const Component& component) const {
        return delay.holds(component.delay) && doppler.holds(component.doppler);
    }
};

// Phase and level are random walks. These are the variances of their steps from one symbol to the next; a
// walk with a step of zero is left out.
struct WalkSteps {
    double phase = 0, level = 0;
};

} // namespace gr::multipath
