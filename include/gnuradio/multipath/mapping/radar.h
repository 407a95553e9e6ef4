// Scores and refines reflectors against the echoes of frames whose two ends are known.
//
// An echo's excess length and its rate of change both count from the direct path. For a wall n . x = rho,
// with a = rho - n . sender and b = rho - n . receiver, a bounce is sqrt(direct^2 + 4 a b) long. For a point
// it is the sum of the two legs.
//
// A reflector's evidence is the logarithm of a likelihood ratio against clutter. It is in sight or not for a
// whole block of frames. In sight, a frame lists its echo with a fixed probability, and the echo's errors
// have Student's t distribution.
#pragma once

#include <gnuradio/multipath/numeric/simd.h>

#include <Eigen/Core>

#include <optional>
#include <vector>

namespace gr::multipath::mapping {

// Places and velocities are east + j north, in metres and metres a second.
struct Look {
    Complex sender, receiver, sender_velocity, receiver_velocity;
    Complex axis; // of the receiver's antennas, or zero
    double time;
    int block, first_echo, echoes;
};

// sine: that of its angle less the direct path's, which repeats with `period`; NaN if it has none.
// clutter: the density of other echoes there, in a frame, a metre and a metre a second.
struct Echo {
    double excess, rate, sine, excess_std, rate_std, sine_std, period, clutter;
    bool is_free = true;
};

// A wall has the angle of n, which points away from the radios, and rho. A point has east and north.
struct Reflector {
    bool is_wall;
    double first, second;
    std::optional<double> time{}; // for a point that moves: when it is there
    Complex velocity{};
};

struct Hit {
    int echo;
    double weight, evidence; // the probability that it is the reflector's, and what its frame adds
};

class Radar {
public:
    // The frames of a block follow each other, and so do the echoes of a frame.
    Radar(std::vector<Look> looks, std::vector<Echo> echoes);

    // The walls and the points that would make this echo.
    void add_seeds(int echo, std::vector<Reflector>& seeds) const;
    // The vehicle with a steady velocity that makes one of these echoes, and the most others.
    Reflector best_vehicle(const std::vector<int>& echoes) const;
    double evidence(const Reflector& reflector, std::vector<Hit>* hits = nullptr) const;
    // Returns the evidence that it reaches.
    double refine(Reflector& reflector) const;

    std::vector<Echo> echoes;

private:
    struct Prediction {
        double excess, rate;
        Complex bounce;
    };
    struct Direct {
        double length, rate;
    };

    Complex place_of(const Reflector& point, int look) const;
    Reflector point_on_ellipse(int echo, double angle) const;
    double excess_of(const Reflector& reflector, Complex normal, int look) const;
    Prediction predict(const Reflector& reflector, Complex normal, int look) const;
    // Of the excess, the rate and the sine, each over its deviation.
    Eigen::Vector3d errors(const Prediction& prediction, const Echo& echo, int look) const;

    std::vector<Look> looks_;
    std::vector<Direct> direct_;
    std::vector<int> look_of_;
};

} // namespace gr::multipath::mapping
