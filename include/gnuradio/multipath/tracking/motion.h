// The motion of one path in delay and Doppler. The units are nanoseconds, hertz and seconds.
#pragma once

#include <Eigen/Core>

#include <array>

namespace gr::multipath {

// A delay and a Doppler shift, with their variances.
struct Position {
    Eigen::Array2d value, variance;
};

// An interacting multiple model (IMM) filter. Each motion model has a Kalman filter, and the filters are
// weighted by how well they have predicted the measurements.
class Motion {
public:
    explicit Motion(const Position& first);

    void predict(double seconds, double carrier);
    void update(const Position& measured);
    Position position() const;

    static constexpr int kModels = 5;

private:
    // The state holds the delay, the Doppler shift and the Doppler's first two derivatives.
    struct Filter {
        Eigen::Vector4d state = Eigen::Vector4d::Zero();
        Eigen::Matrix4d covariance = Eigen::Matrix4d::Zero();
        double probability = 0;
    };
    Filter mixture() const;

    std::array<Filter, kModels> filters_;
};

} // namespace gr::multipath
