// Finds a step of the receiver's gain inside a frame, as an AGC makes, and undoes it in Y.
//
// Rows after the step are scaled by its gain. In the row that it cuts, the samples are multiplied by a step
// function g, which mixes the subcarriers: Y = F diag(g) F^H (X H), where F is the DFT's 52 used rows.
//
// A trial undoes a step, and lets a copy of the channel tracker run over the rows around it. With an unknown
// noise variance in each row, minus the log-likelihood is 52 times the sum of log(misfit) over those rows,
// with the misfit in the units that were received. It needs no decoded bits.
#pragma once

#include <gnuradio/multipath/phy/decoder.h>
#include <gnuradio/multipath/phy/windows.h>

namespace gr::multipath {

struct GainStep {
    int sample; // the first with the new gain, from the start of the frame
    double gain_db;
};

// Undoes the steps that one antenna's rows show clearly, so that all rows have the gain of the first sample.
std::vector<GainStep> undo_gain_steps(Sample* symbols, int rows, const Rate& mode, const TrackerSetup& setup,
                                      const WindowPlan& plan);

} // namespace gr::multipath
