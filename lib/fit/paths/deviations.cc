#include <gnuradio/multipath/fit/paths/deviations.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// All are fitted on three ray-traced streets and the simulated one, with ideal and with real radios, so that
// 95% intervals hold about 94% of the time. They were checked on three other streets. Rays of random phase
// would give a glint of one half.
constexpr Cells kGlint = {0.08, 0.44}, kCoupling = {8.6, 5}, kCrowding = {0.0011, 0.0018};
constexpr double kExponent = 0.2;
// In noise variances: the rays that lie below the detection threshold in a cell of a dense channel. They
// spread too little in Doppler to matter there.
constexpr Cells kUnseen = {4, 0};
// Fitted with too few paths given: the share of the unexplained power that acts on one path as noise does.
constexpr double kUnexplainedShare = 0.17;

// Fitted on real radios that stand still, in units of the Doppler spread's square that noise alone gives.
constexpr double kMotionShown = 45;

constexpr double kAnywhereInCell = 1.0 / 12;

// The mean power of sum_q factor_q gain_q signature_q on each antenna, over that of a unit signature.
class Gram {
public:
    Gram(const Evaluation& at, int antennas) : size_(at.size()), values_(size_t(size_) * size_) {
        const auto& components = at.model.components;
        for (int p = 0; p < size_; ++p)
            for (int q = 0; q <= p; ++q) {
                Complex gains = 0;
                for (int m = 0; m < antennas; ++m)
                    gains += std::conj(components[p].gains[m]) * components[q].gains[m];
                values_[p * size_ + q] = values_[q * size_ + p] =
                    (gains * at.overlap(p, q)).real() / at.overlap(0, 0).real();
            }
    }

    double power(const std::vector<double>& factors) const {
        double total = 0;
        for (int p = 0; p < size_; ++p)
            for (int q = 0; factors[p] != 0 && q < size_; ++q)
                total += factors[p] * values_[p * size_ + q] * factors[q];
        return std::max(0.0, total);
    }

private:
    int size_;
    std::vector<double> values_;
};

// The second moment of the scatter within two cells, over the path's power. No entry counts as stronger than
// the path, and the sum levels off, since a path cannot be further from its rays than the crowd is wide.
Cells crowding(const Clutter& clutter, int p, const std::vector<int>& paths) {
    Cells moment{};
    double total = 0;
    for (int q = 0; q < clutter.size(); ++q)
        if (!std::count(paths.begin(), paths.end(), q)) {
            const double ratio = clutter.component(q).power() / (clutter.component(p).power() + 1e-300);
            const double power = std::min(ratio, 1.0) * std::exp(-std::pow(clutter.distance(p, q), 2) / 8);
            for (Axis axis : {kDelay, kDoppler})
                moment[axis] += power * std::pow(clutter.place(q)[axis] - clutter.place(p)[axis], 2);
            total += power;
        }
    return {moment[kDelay] / (1 + total / 3), moment[kDoppler] / (1 + total / 3)};
}

// Noise alone gives every component a Doppler. This is 0 if that is all the channel has, and 1 if it has far
// more. snr: the frame's energy over the noise variance.
double share_of_motion(const Gram& gram, const Clutter& clutter, double whole, double snr) {
    std::vector<double> shifts(clutter.size());
    for (int p = 0; p < clutter.size(); ++p)
        shifts[p] = clutter.place(p)[kDoppler] - clutter.place(clutter.leader())[kDoppler];
    const double moment = gram.power(shifts) / whole;
    return moment / (moment + kMotionShown * clutter.size() * kBoundInCells / snr);
}

} // namespace

std::vector<Cells> clutter_variances(const Search& search, const Clutter& clutter,
                                     const std::vector<int>& paths, double dense) {
    const Observation& data = *search.problem().data;
    const Gram gram(search.fit().evaluation, data.antennas);
    const int size = clutter.size();
    const double whole = gram.power(std::vector(size, 1.0)) + 1e-300;
    const double snr = data.cells * data.antennas / search.fit().noise(search.problem()) / search.threshold();
    std::vector<double> one_cell(size), half_a_cell(size), factors(size);
    const double moving = share_of_motion(gram, clutter, whole, snr * search.threshold());
    std::vector<Cells> variances;
    for (int p : paths) {
        for (int q = 0; q < size; ++q) {
            one_cell[q] = std::exp(-0.5 * std::pow(clutter.distance(p, q), 2));
            const bool is_scatter = !std::count(paths.begin(), paths.end(), q);
            half_a_cell[q] = is_scatter ? std::pow(one_cell[q] * one_cell[q], 2) : 0;
        }
        const double power = clutter.component(p).power() + 1e-300;
        const double weight = std::pow(power / whole / snr, kExponent);
        // The Doppler's own variance also holds the oscillators' phase noise, which moves all paths alike.
        const double amplified = std::min(clutter.noise_variance(kDelay, p), kAnywhereInCell);
        const Cells crowded = crowding(clutter, p, paths);
        Cells& variance = variances.emplace_back();
        for (Axis axis : {kDelay, kDoppler}) {
            const auto moment = [&](const std::vector<double>& window) {
                for (int q = 0; q < size; ++q)
                    factors[q] = window[q] * (clutter.place(q)[axis] - clutter.place(p)[axis]);
                return gram.power(factors) / power;
            };
            const double noise = std::min(clutter.noise_variance(axis, p), amplified);
            const double as_noise =
                noise * (kUnexplainedShare * clutter.unexplained(axis) + dense * kUnseen[axis]);
            const double coupled = dense * kCoupling[axis] * std::sqrt(amplified * moment(one_cell)) * weight;
            variance[axis] =
                (kGlint[axis] * moment(half_a_cell) + kCrowding[axis] * crowded[axis] + coupled) *
                    (axis == kDoppler ? moving : 1) +
                as_noise / (1 + as_noise / kAnywhereInCell);
        }
    }
    return variances;
}

} // namespace gr::multipath
