// Whether a channel is dense: whether it has rays of every strength, and not only a few paths.
//
// The weakest components of a dense channel are only just above the detection threshold, with unseen rays
// below them. One such component may as well be a weak path, so a channel is dense if it has more than one.
#pragma once

#include <algorithm>

namespace gr::multipath {

class Density {
public:
    // Takes each component's evidence, in detection thresholds.
    void count(double evidence) {
        barely_detected_ += evidence < kBarelyDetected;
        // The fourth power falls from 0.94 to 0.06 between half and twice the limit.
        const double squared = evidence * evidence / (kBarelyDetected * kBarelyDetected);
        smooth_count_ += 1 / (1 + squared * squared);
    }

    bool is_dense() const { return barely_detected_ > 1; }
    // For what must not jump. The first rises to 1 as one component becomes barely detected, and the second
    // as another does.
    double possibility() const { return std::min(smooth_count_ * smooth_count_, 1.0); }
    double certainty() const { return std::clamp(smooth_count_ - 1, 0.0, 1.0); }

private:
    // On ray-traced streets the weakest component has one to ten thresholds in nine frames of ten, while the
    // weakest path of a tone model has fifty or more from 15 dB SNR.
    static constexpr double kBarelyDetected = 10;

    int barely_detected_ = 0;
    double smooth_count_ = 0;
};

} // namespace gr::multipath
