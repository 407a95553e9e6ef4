#include <gnuradio/multipath/estimation/tracks.h>

#include <Eigen/LU>

#include <algorithm>
#include <tuple>

namespace gr::multipath {
namespace {

using Eigen::Matrix2d, Eigen::Matrix4d, Eigen::Vector2d, Eigen::Vector4d;

// Deviations: of the Doppler's two derivatives in a new track, and of random walks after one second.
struct Liveliness {
    double rate, bend, bend_walk, delay_walk;
    bool follows_doppler;
};
// From a distant reflector to one that is passed closely. On a road the delay follows from the Doppler; the
// last filter lets it go its own way, as in a channel emulator.
constexpr Liveliness kLiveliness[] = {{3, 0.3, 0.2, 0.02, true},   {50, 5, 2, 0.02, true},
                                      {200, 40, 20, 0.05, true},   {500, 200, 200, 0.2, true},
                                      {2000, 3000, 5000, 3, true}, {3, 0.3, 0.2, 1, false}};
constexpr double kSwitchesPerSecond = 0.01;
constexpr double kLost = 40; // squared deviations at which a filter starts again

// For matching only: a path may jump by this much more than its deviations say.
const Vector2d kSlack(3 * 3, 30 * 30);
constexpr double kPowerDeviation = 3;
constexpr double kNewPathCost = 15; // the log of the area, in ns Hz, over which new paths appear
constexpr double kLoyalty = 1;      // to the first path of the frame before
constexpr double kPowerSmoothing = 0.25;
constexpr double kMergingDelay = 60;
constexpr long kEstablished = 3; // frames
constexpr size_t kMostTracks = 48;

// Minus the log of a Student density, whose long tails forgive a fading tap's Doppler.
double surprise(double error, double variance) {
    return 2.5 * std::log1p(error * error / (4 * variance)) + 0.5 * std::log(variance);
}

double power_surprise(double error) {
    return 2.5 * std::log1p(error * error / (4 * kPowerDeviation * kPowerDeviation));
}

Vector2d position(const Sighting& path) {
    return {path.delay, path.doppler};
}

Vector2d variance_of(const Sighting& path) {
    return Vector2d(path.delay_std, path.doppler_std).cwiseMin(1e6).cwiseAbs2() + Vector2d(1e-6, 1e-4);
}

} // namespace

Motion::Motion(const Vector2d& value, const Vector2d& variance) {
    for (int i = 0; i < kFilters; ++i) {
        filters_[i].state << value, 0, 0;
        filters_[i].covariance.diagonal() << variance,
            Vector2d(kLiveliness[i].rate, kLiveliness[i].bend).cwiseAbs2();
    }
}

Vector4d Motion::mean() const {
    Vector4d total = Vector4d::Zero();
    for (const Filter& filter : filters_)
        total += filter.weight * filter.state;
    return total;
}

Matrix4d Motion::covariance() const {
    const Vector4d centre = mean();
    Matrix4d total = Matrix4d::Zero();
    for (const Filter& filter : filters_)
        total += filter.weight *
                 (filter.covariance + (filter.state - centre) * (filter.state - centre).transpose());
    return total;
}

Vector2d Motion::variance() const {
    return covariance().diagonal().head<2>();
}

void Motion::predict(double t, double carrier) {
    const Vector4d centre = mean();
    const Matrix4d spread = covariance();
    const double switching = std::clamp(kSwitchesPerSecond * t, 1e-9, 0.5);
    for (int i = 0; i < kFilters; ++i) {
        Filter& filter = filters_[i];
        filter.weight = (1 - switching) * filter.weight + switching / kFilters;
        const double borrowed = switching / kFilters / filter.weight;
        const Vector4d gap = centre - filter.state;
        filter.state += borrowed * gap;
        filter.covariance += borrowed * (spread - filter.covariance + (1 - borrowed) * gap * gap.transpose());

        const Liveliness& lively = kLiveliness[i];
        const double c = lively.follows_doppler ? -1e9 / carrier : 0; // positive Doppler shortens the path
        Matrix4d step = Matrix4d::Identity();
        step.topRightCorner<3, 3>() << c * t, c * t * t / 2, c * t * t * t / 6, 1, t, t * t / 2, 0, 1, t;
        filter.state = step * filter.state;
        filter.covariance = step * filter.covariance * step.transpose() +
                            lively.bend_walk * lively.bend_walk * t * step.col(3) * step.col(3).transpose();
        filter.covariance(0, 0) += lively.delay_walk * lively.delay_walk * t;
    }
}

void Motion::update(const Vector2d& value, const Vector2d& variance) {
    double total = 0, nearest = kLost;
    for (Filter& filter : filters_) {
        const Vector2d error = value - filter.state.head<2>();
        const Matrix2d expected = filter.covariance.topLeftCorner<2, 2>() + Matrix2d(variance.asDiagonal());
        const Matrix2d inverse = expected.inverse();
        const Eigen::Matrix<double, 4, 2> gain = filter.covariance.leftCols<2>() * inverse;
        const double distance = error.dot(inverse * error);
        filter.state += gain * error;
        const Matrix4d reduced = filter.covariance - gain * expected * gain.transpose();
        filter.covariance = (reduced + reduced.transpose()) / 2;
        total += filter.weight *= std::exp(-distance / 2) / std::sqrt(expected.determinant());
        nearest = std::min(nearest, distance);
    }
    for (Filter& filter : filters_)
        filter.weight /= total;
    if (!(nearest < kLost && total > 0 && total < 1e100))
        *this = Motion(value, variance);
}

void Motion::subtract(const Motion& other) {
    for (Filter& filter : filters_) {
        filter.state -= other.mean();
        filter.covariance += other.covariance();
    }
}

void TrackSet::advance(double time, double carrier, double max_age, std::vector<long>& ended) {
    std::stable_sort(tracks_.begin(), tracks_.end(),
                     [](const Track& a, const Track& b) { return a.seen > b.seen; });
    // Time that runs backwards means another recording.
    while (!tracks_.empty() &&
           (time - tracks_.back().seen > max_age || time < time_ || tracks_.size() > kMostTracks)) {
        ended.push_back(tracks_.back().id);
        tracks_.pop_back();
    }
    for (Track& track : tracks_) {
        if (track.id != anchor_)
            track.motion.predict(time - time_, carrier);
        track.expected = track.motion.mean().head<2>();
        track.variance = track.motion.variance();
    }
    time_ = time;
}

// Supposes that `path` is `track`, and pairs the others greedily.
TrackSet::Alignment TrackSet::align(const std::vector<Sighting>& paths, int path, int track) const {
    const Vector2d shift = tracks_[track].expected - position(paths[path]);
    const Vector2d doubt = tracks_[track].variance + variance_of(paths[path]) + kSlack;
    std::vector<std::tuple<double, int, int>> pairs;
    for (int p = 0; p < int(paths.size()); ++p)
        for (int t = 0; p != path && t < int(tracks_.size()); ++t) {
            const Vector2d error = position(paths[p]) + shift - tracks_[t].expected;
            const Vector2d variance = doubt + tracks_[t].variance + variance_of(paths[p]);
            if (t == track || error[0] * error[0] > 100 * variance[0])
                continue;
            // A frame too short to measure Doppler must not count against a match.
            const double cost = surprise(error[0], variance[0]) + surprise(error[1], variance[1]) -
                                0.5 * std::log(std::max(1.0, variance[1] / 1e6)) +
                                power_surprise(paths[p].power - tracks_[t].power);
            if (cost < kNewPathCost)
                pairs.emplace_back(cost, p, t);
        }
    std::sort(pairs.begin(), pairs.end());

    Alignment alignment{std::vector<int>(paths.size(), -1),
                        -power_surprise(paths[path].power - tracks_[track].power)};
    alignment.track_of[path] = track;
    for (const auto& [cost, p, t] : pairs)
        if (alignment.track_of[p] < 0 &&
            !std::count(alignment.track_of.begin(), alignment.track_of.end(), t)) {
            alignment.track_of[p] = t;
            alignment.score += kNewPathCost - cost;
        }
    if (alignment.track_of[0] >= 0 && tracks_[alignment.track_of[0]].id == first_)
        alignment.score += kLoyalty;
    return alignment;
}

TrackSet::Alignment TrackSet::best_alignment(const std::vector<Sighting>& paths) const {
    Alignment best{std::vector<int>(paths.size(), -1)};
    for (int t = 0; t < int(tracks_.size()); ++t)
        if (tracks_[t].id == first_)
            best = align(paths, 0, t);
    if (paths.size() > 2 && !std::count(best.track_of.begin(), best.track_of.end(), -1))
        return best;
    for (int p = 0; p < int(paths.size()); ++p)
        for (int t = 0; t < int(tracks_.size()); ++t)
            if (Alignment other = align(paths, p, t); other.score > best.score)
                best = std::move(other);
    return best;
}

// The anchor must be in this frame, and should be strong, since its errors go into every track.
void TrackSet::choose_anchor(const Alignment& alignment, const std::vector<Sighting>& paths) {
    Track* chosen = nullptr;
    double best = 0;
    for (size_t p = 0; p < paths.size(); ++p) {
        if (alignment.track_of[p] < 0)
            continue;
        Track& track = tracks_[alignment.track_of[p]];
        const double merit = track.power + std::min(track.age, 10L) + (track.id == anchor_ ? 6 : 0);
        if (!chosen || merit > best)
            chosen = &track, best = merit;
    }
    if (!chosen || chosen->id == anchor_)
        return;
    for (Track& track : tracks_)
        if (&track != chosen)
            track.motion.subtract(chosen->motion);
    chosen->motion = {};
    anchor_ = chosen->id;
}

// Where another track crosses this one and was not seen, the frame may have taken the two for one path, and
// put it somewhere between them.
Vector2d TrackSet::merging_doubt(const Alignment& alignment, int track) const {
    Vector2d doubt = Vector2d::Zero();
    for (int t = 0; t < int(tracks_.size()); ++t) {
        const Vector2d gap = tracks_[t].expected - tracks_[track].expected;
        if (std::abs(gap[0]) < kMergingDelay && tracks_[t].age >= kEstablished &&
            !std::count(alignment.track_of.begin(), alignment.track_of.end(), t))
            doubt += 4 * gap.cwiseAbs2();
    }
    return doubt;
}

std::vector<TrackedPath> TrackSet::update(double time, double carrier, double max_age,
                                          const std::vector<Sighting>& paths, long& next_track,
                                          std::vector<long>& ended) {
    advance(time, carrier, max_age, ended);
    if (paths.empty())
        return {};
    if (tracks_.empty()) {
        anchor_ = first_ = next_track++;
        tracks_.push_back({anchor_, 0, time, paths[0].power, {}, Vector2d::Zero(), Vector2d::Zero()});
    }
    Alignment alignment = best_alignment(paths);
    choose_anchor(alignment, paths);
    const Sighting* origin = &paths[0];
    for (size_t p = 0; p < paths.size(); ++p)
        if (alignment.track_of[p] >= 0 && tracks_[alignment.track_of[p]].id == anchor_)
            origin = &paths[p];

    std::vector<TrackedPath> tracked;
    for (size_t p = 0; p < paths.size(); ++p) {
        const Vector2d value = position(paths[p]) - position(*origin);
        const Vector2d variance = variance_of(paths[p]) + variance_of(*origin);
        int& index = alignment.track_of[p];
        if (index < 0) {
            index = int(tracks_.size());
            tracks_.push_back(
                {next_track++, 0, time, paths[p].power, Motion(value, variance), value, variance});
        } else if (&paths[p] != origin)
            tracks_[index].motion.update(value, variance + merging_doubt(alignment, index));
        Track& track = tracks_[index];
        track.seen = time;
        track.power += (paths[p].power - track.power) * std::max(kPowerSmoothing, 1.0 / double(++track.age));
        const Vector4d mean = track.motion.mean();
        tracked.push_back({track.id, track.age, mean[0], mean[1], track.power});
    }
    first_ = tracked[0].track;

    const TrackedPath first = tracked[0];
    const double strongest = std::max_element(tracked.begin(), tracked.end(), [](auto& a, auto& b) {
                                 return a.power < b.power;
                             })->power;
    for (TrackedPath& path : tracked)
        path.delay -= first.delay, path.doppler -= first.doppler, path.power -= strongest;
    return tracked;
}

} // namespace gr::multipath
