// What an oscillator and an amplifier do after key-up. All paths share the factor
//
//   (1 + level(u)) exp(j phase(u))
//
// at u symbols from the frame's first. Each of the two is a decay, the free response of a loop of the first
// or of the second order. With x = u / time,
//
//   decay(u) = exp(-x) (size cos(w x) + slope sin(w x) / w),   w^2 = ringing
//
// In the first order `slope` and `ringing` are zero. Negative ringing gives two time constants. The unknowns
// have Gaussian priors, the time constant in its logarithm.
#pragma once

#include <array>
#include <cmath>

namespace gr::multipath {

struct Decay {
    static constexpr int kUnknowns = 4, kOfFirstOrder = 2;
    using Values = std::array<double, kUnknowns>; // in the order of the members

    // Real senders begin 0.2 to 0.65 rad off, and settle in some 20 symbols. Two deviations take in 2 rad, an
    // amplifier that begins at nothing, time constants from 0.4 to 160 symbols, and a damping ratio of 0.3.
    static constexpr Values kDeviations{1, 1.5, 1, 5};
    static constexpr double kUsualTime = 8;

    double size = 0;
    double log_time = 0; // of the time constant over the usual one
    double slope = 0, ringing = 0;
    int order = 0; // zero where there is no decay

    int unknowns() const { return order * kOfFirstOrder; }
    Values values() const { return {size, log_time, slope, ringing}; }
    double time() const { return kUsualTime * std::exp(log_time); }
    double at(double u) const { return order ? evaluate(u) : 0; }
    Values derivatives(double u) const;
    double penalty() const;
    void move(const double* step);

private:
    double evaluate(double u) const;
};

// The orders of the decays that are fitted.
struct Settling {
    int phase = 0, level = 0;

    int count() const { return phase + level; }
};

struct Transient {
    Decay phase, level;

    Settling parts() const { return {phase.order, level.order}; }
    // It is one in the middle of the frame, since a slow decay could otherwise trade with the gains.
    double amplitude(double u, double middle) const {
        return level.order ? envelope(u) / envelope(middle) : 1;
    }
    // Of the amplitude's logarithm.
    Decay::Values level_derivatives(double u, double middle) const;

private:
    double envelope(double u) const;
};

} // namespace gr::multipath
