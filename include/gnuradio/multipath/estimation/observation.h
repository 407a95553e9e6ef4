// One frame's Y and X, arranged for the fit.
#pragma once

#include <gnuradio/multipath/simd.h>

#include <vector>

namespace gr::multipath {

// Row-major arrays of rows x subcarriers values, which the caller owns.
struct FrameView {
    const Sample* received;
    const Sample* sent;
    int rows;
    const bool* ignored = nullptr; // a flag for each row, if given
};

// The fit works on the ratios Y / X with weights |X|^2, which is the same as fitting X H to Y. Both are
// scaled to a mean of one, and stored in tiles of kLanes rows: cell (l, k) is lane l % kLanes of element
// l / kLanes * columns + k. Time and frequency count from the middle of the frame, which keeps a path's
// gain apart from its delay and Doppler.
struct Observation {
    // response: a known factor on each subcarrier, or empty.
    void load(const FrameView& frame, const std::vector<int>& subcarriers,
              const std::vector<Sample>& response);

    int padded_rows() const { return tiles * kLanes; }

    // The resolution, in the model's units.
    double delay_cell() const { return 2 * kPi / span; }
    double doppler_cell() const { return 2 * kPi / rows; }

    int rows = 0, columns = 0, tiles = 0;
    int middle_subcarrier = 0, span = 1; // in subcarriers
    std::vector<double> time, frequency; // in symbols and subcarriers from the middle
    std::vector<int> run_starts;         // of short runs of adjacent subcarriers; the last is `columns`
    std::vector<CVec> ratio;
    std::vector<Vec> weight;

    // The weights are close to row_weight[l] * column_weight[k]; equal to it where `separable`.
    std::vector<double> row_weight, column_weight;
    bool separable = true;

    double cells = 0;       // how many have any weight; also the sum of the weights
    double gain_scale = 0;  // from the fit's gains to true ones; zero where there is nothing to fit
    double power_scale = 0; // from the fit's powers to those of Y
};

} // namespace gr::multipath
