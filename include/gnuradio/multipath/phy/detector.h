// Finds short training fields by their period of 16 samples.
#pragma once

#include <gnuradio/multipath/phy/layout.h>

#include <deque>

namespace gr::multipath {

struct Detection {
    int64_t end;    // about where the field ends
    double carrier; // radians per sample
};

// The score is the lag-16 correlation of nine blocks over their power, both without the mean, so neither
// level nor DC moves it. It must also differ from the correlation just before, which a steady tone's does
// not. Each local peak above a threshold is a detection.
class Detector {
public:
    static constexpr int kBlock = 16;

    // Takes whole blocks, and reads the block before them too. `position` is that of samples[0].
    void scan(const Sample* samples, int blocks, int64_t position, std::deque<Detection>& found);

private:
    static constexpr int kWindow = 8; // lagged products, in blocks
    static constexpr int kEarlier = 10;
    static constexpr int kPeakRadius = 3;
    static constexpr int kHistory = 16;
    static constexpr int kBatch = 256;

    using Track = std::array<float, kHistory + kBatch>;
    void sum_blocks(const Sample* samples, int blocks);
    void score_windows(int blocks);

    Track mean_re_{}, mean_im_{}, power_{}, lag_re_{}, lag_im_{};
    Track window_re_{}, window_im_{}, score_{};
};

} // namespace gr::multipath
