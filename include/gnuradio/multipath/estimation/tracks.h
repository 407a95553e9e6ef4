// Follows one transmitter's paths from frame to frame. Nanoseconds, hertz, decibels and seconds.
//
// A frame gives its paths only relative to its first one, which may vanish or be overtaken. So tracks are
// kept relative to an anchor track, and each frame is first lined up with them.
#pragma once

#include <Eigen/Core>

#include <array>
#include <vector>

namespace gr::multipath {

struct Sighting {
    double delay, doppler, power;
    double delay_std, doppler_std;
};

struct TrackedPath {
    long track;
    long age;                     // frames in which it was seen
    double delay, doppler, power; // smoothed, and relative like the frame's own
};

// Delay, Doppler and its first two derivatives, under several assumptions of how lively the path is. Each has
// a Kalman filter, and they are mixed by how well they predict (an interacting multiple model filter).
class Motion {
public:
    Motion() = default; // exactly zero
    Motion(const Eigen::Vector2d& value, const Eigen::Vector2d& variance);

    void predict(double seconds, double carrier);
    void update(const Eigen::Vector2d& value, const Eigen::Vector2d& variance);
    void subtract(const Motion& other);

    Eigen::Vector4d mean() const;
    Eigen::Vector2d variance() const;

private:
    struct Filter {
        Eigen::Vector4d state = Eigen::Vector4d::Zero();
        Eigen::Matrix4d covariance = Eigen::Matrix4d::Zero();
        double weight = 1. / kFilters;
    };
    static constexpr int kFilters = 6;
    Eigen::Matrix4d covariance() const;

    std::array<Filter, kFilters> filters_;
};

class TrackSet {
public:
    // Takes a frame's paths, the first of which is their reference. New tracks count up from next_track.
    // Tracks unseen for max_age end, and are added to `ended`.
    std::vector<TrackedPath> update(double time, double carrier, double max_age,
                                    const std::vector<Sighting>& paths, long& next_track,
                                    std::vector<long>& ended);

private:
    struct Track {
        long id, age;
        double seen, power;
        Motion motion;
        Eigen::Vector2d expected, variance;
    };
    struct Alignment {
        std::vector<int> track_of; // for each path; -1 for a new one
        double score = -1e100;
    };

    void advance(double time, double carrier, double max_age, std::vector<long>& ended);
    Alignment align(const std::vector<Sighting>& paths, int path, int track) const;
    Alignment best_alignment(const std::vector<Sighting>& paths) const;
    Eigen::Vector2d merging_doubt(const Alignment& alignment, int track) const;
    void choose_anchor(const Alignment& alignment, const std::vector<Sighting>& paths);

    std::vector<Track> tracks_;
    long anchor_ = -1, first_ = -1; // ids: of the anchor, and of the last frame's first path
    double time_ = 0;
};

} // namespace gr::multipath
