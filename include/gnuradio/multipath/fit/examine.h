// The cost of a given model on a frame, with its normal equations, so that tests can hold the kernel to a
// plain version of the same model. All values are in the units of model.h.
#pragma once

#include <gnuradio/multipath/fit/cost.h>
#include <gnuradio/multipath/fit/frame/symbols.h>

namespace gr::multipath {

struct Examined {
    int nodes;
    double squared_error, cost, noise;
    std::vector<double> gradient;   // of the cost, with the walks eliminated; by component
    std::vector<double> covariance; // row by row
};

// The model's walks are given for each row. fastest: the largest Doppler, for the time nodes.
Examined examine(const FrameView& frame, const std::vector<int>& subcarriers, double fastest, Model model,
                 const Prior& prior);

} // namespace gr::multipath
