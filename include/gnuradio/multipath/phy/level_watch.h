// Watches the channel tracker for signs that the gain has stepped. It is cheap, and only raises suspicion.
#pragma once

#include <gnuradio/multipath/phy/antenna_channel.h>

namespace gr::multipath {

// Of the frame's power: what the tracker itself misses of a fast channel, before it has learnt the slopes.
// A misfit of this size is no evidence of a step.
constexpr float kTrackerError = 1e-3f;

class LevelWatch {
public:
    static constexpr int kRows = 3; // a step that is reported lies in the latest kRows + 1 rows

    // Takes the tracker's reading of the next row, starting with SIGNAL.
    bool suspects_step(const RowReading& reading);

private:
    std::array<RowReading, kRows> latest_{};
    int count_ = 0;
    float first_noise_ = 0;
    float lag_ = 0; // the level's mean error before the latest rows
};

} // namespace gr::multipath
