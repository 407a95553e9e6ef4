// The order of a fit's real unknowns in its matrices and steps.
#pragma once

#include <gnuradio/multipath/fit/model.h>

namespace gr::multipath {

// First come the clock, the share of each mode, and those of a transient if one is fitted. Each component
// then has its delay, its Doppler, and the real and imaginary part of each gain.
struct Unknowns {
    static constexpr int kClock = 0;

    int parts() const { return 2 * antennas; }
    int each() const { return 2 + parts(); }
    int count(int components) const { return 1 + modes + of_transient + components * each(); }
    int coefficient(int mode) const { return 1 + mode; }
    // The first unknown of each.
    int phase_decay() const { return 1 + modes; }
    int level_decay() const { return phase_decay() + Decay::kUnknowns; }
    // The kinds count from 0 for the delay, in the order above.
    int of(int p, int kind) const { return count(p) + kind; }
    int delay(int p) const { return of(p, 0); }
    int doppler(int p) const { return of(p, 1); }
    int gain(int p, int part = 0) const { return of(p, 2 + part); }

    // Adds a step in this order to the model.
    void move(const std::vector<double>& step, Model& model) const {
        model.clock += step[kClock];
        for (int n = 0; n < modes; ++n)
            model.coefficients[n] += step[coefficient(n)];
        if (of_transient) {
            model.transient.phase.move(&step[phase_decay()]);
            model.transient.level.move(&step[level_decay()]);
        }
        for (int p = 0; p < model.size(); ++p) {
            Component& component = model.components[p];
            component.delay += step[delay(p)], component.doppler += step[doppler(p)];
            for (int m = 0; m < antennas; ++m)
                component.gains[m] += Complex(step[gain(p, 2 * m)], step[gain(p, 2 * m + 1)]);
        }
    }

    int antennas = 1, modes = 0, of_transient = 0;
};

} // namespace gr::multipath
