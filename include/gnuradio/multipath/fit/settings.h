// The estimator's settings, in seconds, hertz and plain ratios. Each member reads its own value by name;
// python/multipath/estimation/settings.py declares the defaults, the ranges and the meanings.
#pragma once

#include <gnuradio/multipath/fit/model.h>
#include <gnuradio/multipath/fit/named_settings.h>

#include <cmath>

namespace gr::multipath {

inline double power_ratio(double decibels) {
    return std::pow(10.0, decibels / 10);
}

struct RadioSettings {
    NamedSettings given;

    double phase_step = given.number("phase_step");
    double level_step = given.number("gain_step");
    double clock_deviation = given.number("clock_ppm") * 1e-6;
    double model_error = power_ratio(given.number("model_error_db"));
};

struct EstimatorSettings {
    std::vector<int> subcarriers;
    double symbol_time, symbol_period;

    NamedSettings given;

    Range delay{given.number("delay_range", 0), given.number("delay_range", 1)};
    Range doppler{given.number("doppler_range", 0), given.number("doppler_range", 1)};
    int paths = given.whole("paths"); // exactly so many, or zero to find out
    int max_paths = given.whole("max_paths");
    double false_alarm = given.number("false_alarm");
    double dynamic_range = power_ratio(given.number("dynamic_range_db"));
    double antenna_tolerance_db = given.number("antenna_tolerance_db");
    std::optional<double> coarse_floor =
        given.all("coarse_db").empty() ? std::nullopt : std::optional(power_ratio(given.number("coarse_db")));
    std::optional<RadioSettings> radio = given.group<RadioSettings>("radio_errors");
};

} // namespace gr::multipath
