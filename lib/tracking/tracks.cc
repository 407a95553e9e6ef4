#include <gnuradio/multipath/tracking/assignment.h>
#include <gnuradio/multipath/tracking/tracks.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>

namespace gr::multipath {
namespace {

using Eigen::Array2d;

// "Fitted" marks a round value that was chosen on the convoy, highway and street scenes and on three
// ray-traced streets, with ten frames a second, and then checked on four other streets.

// Innovations follow Student's t distribution, because a fading cluster has outliers. Four degrees of freedom
// are the usual choice for robust fits. The density's peak is then 3/8 over the scale.
constexpr double kDegreesOfFreedom = 4, kPeakDensity = 3. / 8;
// A path's power differs from its track's on this scale, in dB. It gives the 5.6 dB standard deviation of
// Rayleigh fading, since the t distribution's variance is twice its squared scale.
constexpr double kPowerScale = 4;
// New paths appear with this density: about one a frame, anywhere in 3200 ns, 3000 Hz and 30 dB.
constexpr double kDopplerSpan = 3000, kBirthDensity = 1 / (3200 * kDopplerSpan * 30);
// A path is not paired with a track whose delay is more standard deviations away than this. Fitted.
constexpr double kGate = 3;
// The frequency offset changes from frame to frame on a scale that is learnt, but is at least this, in Hz.
// Phase noise of 5 Hz linewidth moves it by about as much in a 300-byte frame.
constexpr double kLeastOscillatorScale = 50;
// One of this many strongest paths is taken to have a track already. Trying more gained nothing on streets.
constexpr int kSeedPaths = 3;
// Only this many of their pairs with tracks are tried, those most likely by power and detection probability.
constexpr size_t kSeeds = 16;

// The sine of a path's angle changes on this scale in a second, as for a car that passes at 15 m/s and 50 m.
constexpr double kTurningRate = 0.3;

// A track's power and its detection probability are exponential averages over about four frames. Fitted.
constexpr double kSmoothing = 0.25;
// The detection probability starts at even odds. It stays this far from 0 and 1, so that no history counts
// for more than 4 nats either way.
constexpr double kFirstDetectionProbability = 0.5, kLeastProbability = 0.02;

// Standard deviations below these, in ns and Hz, are taken as given. Wider ones mostly allow for clutter,
// whose real effect depends on the street. Fitted: lower values spoil the convoy's smoothed Doppler.
const Array2d kTrustedDeviation(10, 60);
// For a method that states none. It is wide, since learning can only shrink it.
const Array2d kUnstatedDeviation = 2 * kTrustedDeviation;
// A learnt variance settles within some tens of steps. A deviation shrinks at most tenfold. Fitted.
constexpr double kLearningRate = 0.3, kLeastVarianceScale = 0.01;

// These keep the variances positive and finite, and lie far outside what a frame can measure.
const Array2d kLeastVariance(1e-6, 1e-4);
constexpr double kMostDeviation = 1e6;
// This bounds the work for a frame. It is half as many again as the 32 paths that a frame can list.
constexpr size_t kMostTracks = 48;

// The square of the t density, which needs no root:  peak^2 / V / (1 + e^2 / (n V))^(n + 1).
// A density is never taken to be wider than `span`, the range over which new paths appear.
double squared_density(double innovation, double variance, double span = HUGE_VAL) {
    static_assert(kDegreesOfFreedom == 4);
    // The limit keeps the product of two densities from underflowing.
    const double tail = std::min(1 + innovation * innovation / (kDegreesOfFreedom * variance), 1e25);
    return std::max(kPeakDensity * kPeakDensity / variance, 1 / (span * span)) /
           (tail * tail * tail * tail * tail);
}

// The span keeps a frame that is too short to measure Doppler from counting against every pair.
double squared_density(const Position& innovation) {
    return squared_density(innovation.value[0], innovation.variance[0]) *
           squared_density(innovation.value[1], innovation.variance[1], kDopplerSpan);
}

// The squared likelihood ratio of a path's direction, for its track against a new path from anywhere. The
// sines -1 and 1 count as neighbours, since antennas half a wavelength apart cannot tell them from each
// other.
double squared_ratio(const Direction& path, const Direction& track, double seconds) {
    constexpr double kSpan = 2;
    const double variance = path.variance + track.variance + std::pow(kTurningRate * seconds, 2) + 1e-12;
    return squared_density(std::remainder(path.sine - track.sine, kSpan), variance, kSpan) * kSpan * kSpan;
}

// A variance V is learnt by gradient steps on the t likelihood. With d = e^2 / V, each multiplies it by
//
//     exp(rate ((n + 1) d / (n + d) - 1)).
double learning_step(double innovation, double variance) {
    const double d = innovation * innovation / variance;
    return std::exp(kLearningRate * ((kDegreesOfFreedom + 1) * d / (kDegreesOfFreedom + d) - 1));
}

} // namespace

void TrackSet::advance(double time, double carrier, double max_age, std::vector<long>& ended) {
    while (!tracks_.empty()) {
        const auto oldest =
            std::min_element(tracks_.begin(), tracks_.end(), [](const Track& a, const Track& b) {
                return std::pair(a.seen, a.age) < std::pair(b.seen, b.age);
            });
        // Time that runs backwards means another recording.
        if (!(time - oldest->seen > max_age || time < time_ || tracks_.size() > kMostTracks))
            break;
        ended.push_back(oldest->id);
        *oldest = tracks_.back();
        tracks_.pop_back();
    }
    for (Track& track : tracks_) {
        track.motion.predict(time - time_, carrier);
        track.predicted = track.motion.position();
    }
    time_ = time;
}

// A reported variance v is scaled by the learnt s only where it exceeds the trusted variance w:
//
//     v' = s v + (1 - s) v w / (v + w).
//
// It is the variance of a difference, v'_p = R_p + R_0. Variances go inversely with the powers a, so each
// path gives R_0 = v'_p a_p / (a_p + a_0). The least of these is taken, which leaves every R_p positive.
TrackSet::Frame TrackSet::measure(const std::vector<Sighting>& paths) const {
    const Array2d w = kTrustedDeviation.square(), s = variance_scale_;
    Frame frame;
    frame.reserve(paths.size());
    for (const Sighting& path : paths) {
        const Array2d stated(path.delay_std, path.doppler_std);
        const Array2d v = stated.isNaN().select(kUnstatedDeviation, stated).min(kMostDeviation).square();
        frame.push_back(
            {{{path.delay, path.doppler}, s * v + (1 - s) * v * w / (v + w)}, path.power, path.direction});
    }
    Array2d first = Array2d::Zero();
    for (size_t p = 1; p < frame.size(); ++p) {
        const Array2d share = frame[p].variance / (1 + std::pow(10, (frame[0].power - frame[p].power) / 10));
        first = p == 1 ? share : first.min(share).eval();
    }
    for (size_t p = 0; p < frame.size(); ++p)
        frame[p].variance = (p ? (frame[p].variance - first).eval() : first) + kLeastVariance;
    return frame;
}

// The weighted least-squares offset over all pairs but that of path `without`:
//
//     b = sum((x_t - z_p) / V) / sum(1 / V),   with the variance 1 / sum(1 / V).
Position TrackSet::offset(const Frame& frame, const Assignment& track_of, int without) const {
    Array2d sum = Array2d::Zero(), weight = Array2d::Zero();
    for (int p = 0; p < int(frame.size()); ++p)
        if (track_of[p] != kUnpaired && p != without) {
            const Position& predicted = tracks_[track_of[p]].predicted;
            const Array2d variance = frame[p].variance + predicted.variance;
            sum += (predicted.value - frame[p].value) / variance;
            weight += 1 / variance;
        }
    return {sum / weight, 1 / weight};
}

// Pairing a path with a track of detection probability D, rather than calling the path new and the track
// missed, has the log likelihood ratio
//
//     L = log(D / (1 - D)) + log f(delay) + log f(Doppler) + log f(power) - log(birth density),
//
// where f is the density of each innovation. If both have a direction, its ratio is added. Each pair of a
// strong path and a track is a seed: it gives an offset, for which the other paths are assigned optimally.
// The assignment that wins has the greatest
//
//     sum L - log f(b | b) + log f(cfo - b_Doppler - oscillator),
//
// at its own least-squares offset b. The second term integrates the unknown b out, by Laplace's method.
// The third says that the radios' frequency offset changes little, which holds when all other paths vanish.
TrackSet::Assignment TrackSet::associate(const Frame& frame, std::optional<double> cfo) const {
    const int paths = int(frame.size()), tracks = int(tracks_.size());
    // `fixed` is exp(2 L) without the part that depends on b. Few pairs get as far as a logarithm.
    Eigen::MatrixXd fixed(paths, tracks);
    Eigen::ArrayXd delays(tracks), variances(tracks);
    std::vector<int> near(tracks + 1);
    for (int t = 0; t < tracks; ++t) {
        const Track& track = tracks_[t];
        const double D = track.detection_probability, odds = D / (1 - D) / kBirthDensity;
        delays[t] = track.predicted.value[0], variances[t] = track.predicted.variance[0];
        for (int p = 0; p < paths; ++p) {
            fixed(p, t) =
                odds * odds * squared_density(frame[p].power - track.power, kPowerScale * kPowerScale);
            if (frame[p].direction && track.direction)
                fixed(p, t) *= squared_ratio(*frame[p].direction, *track.direction, time_ - track.seen);
        }
    }
    const auto squared_ratio_at = [&](int p, int t, const Position& b) {
        const Position& predicted = tracks_[t].predicted;
        return fixed(p, t) * squared_density({frame[p].value + b.value - predicted.value,
                                              frame[p].variance + b.variance + predicted.variance});
    };
    std::vector<Candidate> candidates;
    const auto grow = [&](int seed_path, int seed_track, Assignment& track_of) {
        const Position& predicted = tracks_[seed_track].predicted;
        const Position b{predicted.value - frame[seed_path].value,
                         predicted.variance + frame[seed_path].variance};
        candidates.clear();
        for (int p = 0; p < paths; ++p) {
            if (p == seed_path)
                continue;
            const double delay = frame[p].value[0] + b.value[0],
                         variance = frame[p].variance[0] + b.variance[0];
            // Without a branch, since nothing predicts which tracks are within the gate.
            int count = 0;
            for (int t = 0; t < tracks; ++t) {
                near[count] = t;
                count += std::pow(delay - delays[t], 2) < kGate * kGate * (variance + variances[t]);
            }
            for (int i = 0; i < count; ++i)
                if (const double squared = squared_ratio_at(p, near[i], b);
                    squared > 1 && near[i] != seed_track)
                    candidates.push_back({p, near[i], squared});
        }
        best_assignment(candidates, paths, track_of);
        track_of[seed_path] = seed_track;
    };

    // Twice the sum above.
    const auto score = [&](const Assignment& track_of) {
        const Position b = offset(frame, track_of, kUnpaired);
        double total = -std::log(squared_density({Array2d::Zero(), b.variance}));
        if (cfo && oscillator_)
            total += std::log(squared_density(*cfo - b.value[1] - *oscillator_, oscillator_variance_));
        for (int p = 0; p < paths; ++p)
            if (track_of[p] != kUnpaired)
                total += std::log(squared_ratio_at(p, track_of[p], {b.value, Array2d::Zero()}));
        return total;
    };

    std::vector<int> by_power(paths);
    std::iota(by_power.begin(), by_power.end(), 0);
    std::stable_sort(by_power.begin(), by_power.end(),
                     [&](int p, int q) { return frame[p].power > frame[q].power; });
    std::vector<std::tuple<double, int, int>> seeds;
    seeds.reserve(size_t(kSeedPaths) * tracks);
    for (int rank = 0; rank < std::min(paths, kSeedPaths); ++rank)
        for (int t = 0, p = by_power[rank]; t < tracks; ++t)
            seeds.emplace_back(-fixed(p, t), p, t);
    if (seeds.size() > kSeeds) {
        std::nth_element(seeds.begin(), seeds.begin() + kSeeds, seeds.end());
        seeds.resize(kSeeds);
    }
    std::sort(seeds.begin(), seeds.end());
    Assignment best(paths, kUnpaired), track_of;
    double best_score = -HUGE_VAL;
    for (const auto& [unlikeliness, p, t] : seeds) {
        grow(p, t, track_of);
        if (track_of == best)
            continue;
        if (const double total = score(track_of); total > best_score)
            best = track_of, best_score = total;
    }
    return best;
}

// A track is measured by z_p + b, where b comes from the other pairs alone and adds its variance to R_p.
// Otherwise a path would confirm its own prediction. The tracks take turns, and each sees the corrections
// made before it, so that two tracks do not both take up the same change in their distance.
void TrackSet::update_motions(const Frame& frame, const Assignment& track_of) {
    const auto pairs = std::count_if(track_of.begin(), track_of.end(), [](int t) { return t != kUnpaired; });
    for (int p = 0; p < int(frame.size()); ++p) {
        if (track_of[p] == kUnpaired)
            continue;
        Track& track = tracks_[track_of[p]];
        if (pairs == 1) {
            // A single pair shows no motion. It fixes the axes, so its variance must not go on growing.
            track.motion = Motion({track.predicted.value, frame[p].variance});
            return;
        }
        const Position b = offset(frame, track_of, p);
        const Position measured{frame[p].value + b.value, frame[p].variance + b.variance};
        const Array2d e = measured.value - track.predicted.value,
                      V = measured.variance + track.predicted.variance;
        variance_scale_ = (variance_scale_ * e.binaryExpr(V, &learning_step)).max(kLeastVarianceScale).min(1);
        track.motion.update(measured);
        track.predicted.value = track.motion.position().value;
    }
}

std::vector<TrackedPath> TrackSet::update(double time, double carrier, double max_age,
                                          std::optional<double> cfo, const std::vector<Sighting>& paths,
                                          long& next_track, std::vector<long>& ended) {
    advance(time, carrier, max_age, ended);
    if (paths.empty())
        return {};
    const Frame frame = measure(paths);
    const Assignment track_of = associate(frame, cfo);
    const Array2d b = tracks_.empty() ? Array2d::Zero() : offset(frame, track_of, kUnpaired).value;
    if (cfo && oscillator_)
        oscillator_variance_ *= learning_step(*cfo - b[1] - *oscillator_, oscillator_variance_);
    oscillator_variance_ = std::max(oscillator_variance_, kLeastOscillatorScale * kLeastOscillatorScale);
    oscillator_ = cfo ? std::optional(*cfo - b[1]) : std::nullopt;

    update_motions(frame, track_of);
    for (Track& track : tracks_)
        track.detection_probability += kSmoothing * (kLeastProbability - track.detection_probability);
    std::vector<TrackedPath> tracked;
    tracked.reserve(frame.size());
    for (int p = 0; p < int(frame.size()); ++p) {
        const Position placed{frame[p].value + b, frame[p].variance};
        const bool is_new = track_of[p] == kUnpaired;
        if (is_new)
            tracks_.push_back({next_track++, 0, time, 0, kFirstDetectionProbability, Motion(placed), placed});
        Track& track = is_new ? tracks_.back() : tracks_[track_of[p]];
        if (!is_new)
            track.detection_probability += kSmoothing * (1 - 2 * kLeastProbability);
        track.seen = time, track.direction = frame[p].direction;
        track.power += (frame[p].power - track.power) * std::max(kSmoothing, 1.0 / double(++track.age));
        const Array2d smoothed = track.motion.position().value;
        tracked.push_back({track.id, track.age, smoothed[0], smoothed[1], track.power});
    }

    const TrackedPath first = tracked[0];
    const double strongest = std::max_element(tracked.begin(), tracked.end(), [](auto& x, auto& y) {
                                 return x.power < y.power;
                             })->power;
    for (TrackedPath& path : tracked)
        path.delay -= first.delay, path.doppler -= first.doppler, path.power -= strongest;
    return tracked;
}

} // namespace gr::multipath
