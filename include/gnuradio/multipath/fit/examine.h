// The cost of a given model on a frame, with its normal equations, so that tests can hold the kernel to a
// plain version of the same model. All values are in the units of model.h.
#pragma once

#include <gnuradio/multipath/fit/cost.h>
#include <gnuradio/multipath/fit/frame/symbols.h>

namespace gr::multipath {

// What one kind of Equations makes of the model. The unknowns stand by component.
struct Solved {
    std::vector<double> step;
    double fall;                    // of the squared error, as the step promises it
    std::vector<double> covariance; // row by row
    std::vector<double> new_gains;  // what the score test has for a gain at each component's mirror image
};

struct Examined {
    int nodes;
    double squared_error, cost, noise;
    std::vector<double> gradient; // of the cost, with the walks eliminated; by component
    std::vector<Solved> solved;   // by NormalEquations, and by ReducedEquations if they suit
};

// The model's walks are given for each row. fastest: the largest Doppler, for the time nodes.
Examined examine(const FrameView& frame, const std::vector<int>& subcarriers, double fastest, Model model,
                 const Prior& prior);

} // namespace gr::multipath
