// The parameters that the joint estimator fits.
//
//   H[l, k] = exp(level[l] + j phase[l]) exp(j clock t f) sum_p gain_p exp(j doppler_p t - j delay_p f)
//
// t and f are Observation's time and frequency, so delay is in radians per subcarrier and Doppler in
// radians per symbol.
#pragma once

#include <gnuradio/multipath/simd.h>

#include <optional>
#include <vector>

namespace gr::multipath {

struct Path {
    double delay, doppler;
    Complex gain;
};

struct Model {
    std::vector<Path> paths;
    double clock = 0;
    std::vector<double> phase, level; // one for each padded row
};

struct Range {
    double low, high;

    double width() const { return high - low; }
    double middle() const { return (low + high) / 2; }
};

// Standard deviations of the radios' errors. Phase and level are random walks with these steps.
struct RadioPrior {
    double phase_step, level_step, clock;
};

struct Constraints {
    Range delay, doppler;
    std::optional<RadioPrior> radio; // without it clock, phase and level stay as they are
};

inline bool weaker(const Path& a, const Path& b) {
    return std::norm(a.gain) < std::norm(b.gain);
}

// Paths cancel when their sum has less than this share of their separate powers.
constexpr double kCancelling = 0.1;

} // namespace gr::multipath
