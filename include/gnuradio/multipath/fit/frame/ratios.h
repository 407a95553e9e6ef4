// A frame's cells as the fit uses them: the ratios Y / X, with the weights |X|^2. X includes the radios'
// response, and both Y and X are scaled to unit power.
#pragma once

#include <gnuradio/multipath/fit/frame/symbols.h>

namespace gr::multipath {

class Ratios {
public:
    // The frame's arrays must outlive the other calls. Returns false if there is nothing to fit.
    bool load(const FrameView& frame, int columns);

    // Rows of whole vectors. Both are zero where X is, and past the last column.
    const CVec* ratio(int antenna, int row) const {
        return &ratio_[(size_t(antenna) * rows_ + row) * vectors_];
    }
    const Vec* weight(int row) const { return &weight_[size_t(row) * vectors_]; }
    // The number of cells in which X is not zero, and the sum of their weights.
    double row_cells(int row) const { return row_cells_[row]; }
    double row_total(int row) const { return row_total_[row]; }
    const std::vector<CVec>& response() const { return response_; }

    // The first `rows` of Y on each antenna, and those of X without the response.
    Symbols received(int rows) const;
    Symbols bare_sent(int rows) const;
    // Takes this as Y from now on.
    void replace_received(Symbols received);

    // The factors that Y and X were multiplied by.
    double y_scale() const { return y_scale_; }
    double x_scale() const { return x_scale_; }

private:
    double load_trust(const float* trust);
    double divide(const Sample* received, float factor);

    int rows_ = 0, columns_ = 0, vectors_ = 0, antennas_ = 1;
    const Sample *received_ = nullptr, *sent_ = nullptr;
    Symbols cleaned_;
    double y_scale_ = 1, x_scale_ = 1;
    std::vector<CVec> response_, ratio_, divisor_; // the last is 1 / X
    std::vector<Vec> weight_, trust_;
    std::vector<double> row_cells_, row_total_;
};

} // namespace gr::multipath
