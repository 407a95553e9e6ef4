// The data that components are fitted to: the ratios Y / X with their weights, on the frame's time nodes.
// Fitting H to Y / X with the weights |X|^2 is the same as fitting X H to Y.
#pragma once

#include <gnuradio/multipath/fit/model.h>
#include <gnuradio/multipath/fit/solver/folded_axis.h>

#include <vector>

namespace gr::multipath {

struct Observation {
    int rows() const { return int(time.size()); }
    int columns() const { return int(frequency.size()); }
    int vectors() const { return vectors_for(columns()); }

    // The resolution, in the model's units.
    double delay_cell() const { return 2 * kPi / span; }
    double doppler_cell() const { return 2 * kPi / symbols; }
    // In symbols from the frame's first.
    double middle() const { return 0.5 * (symbols - 1); }
    double elapsed(int row) const { return time[row] + middle(); }

    int antennas = 1;
    int symbols = 0, span = 1;           // the frame's length, and its width in subcarriers
    std::vector<double> time, frequency; // in symbols and subcarriers from the middle
    FoldedAxis folded_time, folded_frequency;
    Modes modes;

    std::vector<CVec> ratio; // [(antenna * rows + row) * vectors + vector]
    std::vector<Vec> weight; // [row * vectors + vector]; zero past the last column

    // The weights are close to row_weight[r] * column_weight[k], and equal to it where `separable`. The
    // columns' weights add up to one.
    std::vector<double> row_weight, column_weight;
    bool separable = true;

    double cells = 0;   // of the frame, on one antenna, in which X is not zero; also the sum of the weights
    double outside = 0; // the part of the squared error that lies outside the Doppler range
    double freedom = 1; // the complex degrees of freedom of the noise, on all antennas
};

} // namespace gr::multipath
