// What the joint estimator finds in a frame, in seconds and hertz.
#pragma once

#include <gnuradio/multipath/fit/model.h>

#include <optional>

namespace gr::multipath {

// A component, with its gains at row 0 and subcarrier 0.
struct Wave {
    double delay, doppler;
    Gains gains;
};

// How the phase grows from one antenna to the next, in radians.
struct PlaneWave {
    double phase_step, phase_step_std;
};

struct EstimatedPath : Wave {
    double delay_std, doppler_std;
    double relative_delay_std, relative_doppler_std; // of the difference from the first path
    std::optional<PlaneWave> plane_wave;
};

struct DcNotch {
    int subcarriers; // that were left out of the fit
    double gain;     // the least on any of them, as a ratio of powers
};

struct Estimate {
    std::vector<EstimatedPath> paths;   // in order of delay
    std::vector<Wave> scatter;          // likewise
    double noise = 0;                   // white, per cell of Y
    double signal = 0;                  // per cell of Y
    double unexplained = 0;             // per cell of Y, noise included
    std::optional<double> clock{};      // only with the radios' errors
    std::vector<double> coefficients{}; // of the frame's modes
    std::vector<double> skews{};        // how late each antenna's samples were; empty if none was
    std::optional<DcNotch> notch{};
    // Where something arrived outside a range of the search: the least range that holds it too.
    std::optional<Range> needed_delays{}, needed_dopplers{};
};

// The whole channel: the paths, and then the scatter.
inline std::vector<Wave> waves_of(const Estimate& estimate) {
    std::vector<Wave> waves(estimate.paths.begin(), estimate.paths.end());
    waves.insert(waves.end(), estimate.scatter.begin(), estimate.scatter.end());
    return waves;
}

} // namespace gr::multipath
