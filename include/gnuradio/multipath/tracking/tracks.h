// Follows one transmitter's paths from frame to frame. The units are ns, Hz, dB and seconds.
//
// A frame gives its paths only relative to its first one, which may vanish or be overtaken. So the tracks
// have axes of their own, and each frame has an unknown offset b from them, in delay and Doppler. If path p
// belongs to track t, then
//
//     z_p + b = x_t + e,   with the variance V = R_p + P_t of the innovation e,
//
// where z_p is measured with the variance R_p, and x_t is predicted with the variance P_t. The tracker finds
// the most likely offset and assignment together, and then updates each track's filter.
#pragma once

#include <gnuradio/multipath/tracking/motion.h>

#include <optional>
#include <vector>

namespace gr::multipath {

// The sine of an angle of arrival.
struct Direction {
    double sine, variance;
};

// A path of one frame. Its power is absolute, as is its direction, and all else is relative to the frame's
// first path.
struct Sighting {
    double delay, doppler, power;
    double delay_std, doppler_std; // NaN if they are not known
    std::optional<Direction> direction;
};

struct TrackedPath {
    long track;
    long age;                     // The track has been seen in this many frames.
    double delay, doppler, power; // These are smoothed, and relative to the first and the strongest path.
};

class TrackSet {
public:
    // Takes a frame's paths, and the frequency offset `cfo` of the first if it is known. New tracks count up
    // from next_track. Tracks unseen for max_age end, and are added to `ended`.
    std::vector<TrackedPath> update(double time, double carrier, double max_age, std::optional<double> cfo,
                                    const std::vector<Sighting>& paths, long& next_track,
                                    std::vector<long>& ended);

private:
    struct Track {
        long id, age;
        double seen, power, detection_probability;
        Motion motion;
        Position predicted;
        std::optional<Direction> direction{}; // when it was last seen
    };
    struct Measurement : Position {
        double power;
        std::optional<Direction> direction;
    };
    using Frame = std::vector<Measurement>;
    using Assignment = std::vector<int>; // It holds each path's index in tracks_, or kUnpaired.

    void advance(double time, double carrier, double max_age, std::vector<long>& ended);
    Frame measure(const std::vector<Sighting>& paths) const;
    Position offset(const Frame& frame, const Assignment& track_of, int without) const;
    Assignment associate(const Frame& frame, std::optional<double> cfo) const;
    void update_motions(const Frame& frame, const Assignment& track_of);

    std::vector<Track> tracks_;
    Eigen::Array2d variance_scale_{1, 1};
    std::optional<double>
        oscillator_;                 // This is the last frame's frequency offset at zero on the Doppler axis.
    double oscillator_variance_ = 0; // It is that of the change from one frame to the next.
    double time_ = 0;
};

} // namespace gr::multipath
