// Decides which of a fit's components deserve to be called paths.
#pragma once

#include <gnuradio/multipath/estimation/fit.h>

namespace gr::multipath {

// The power of a path's gain over the variance of its magnitude.
double significance(const Path& path, const Eigen::MatrixXd& covariance, int index, double noise);

struct Selection {
    Model model;
    std::vector<double> delay_spread, doppler_spread; // variances within each merged group
    bool changed = false;
};

// Merges components that are not apart: they cancel, or one's own variance says that it is not there, or
// (with `fading`) they look like one tap whose gain fades. Leaves out what is weaker than least_power.
Selection select_paths(const Observation& data, const Fit& fit, const Constraints& limits, double noise,
                       double least_power, bool fading);

// The variance of the white part of the residual, from differences between rows.
double white_noise(const Observation& data, const Evaluation& at);

} // namespace gr::multipath
