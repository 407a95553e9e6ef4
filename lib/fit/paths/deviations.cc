#include <gnuradio/multipath/fit/paths/deviations.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// All are fitted on three ray-traced streets, with ideal and with real radios, so that 95% intervals hold 93%
// of the time or more, and were checked on three other streets. Rays of random phase would give a glint of
// one half.
constexpr Place kGlint = {0.14, 0.4}, kCoupling = {10, 1.2};
constexpr double kExponent = 0.2;
// In noise variances: the rays that lie below the detection threshold in a cell of a dense channel.
constexpr double kUnseen = 4;
// Fitted with too few paths given: the share of the unexplained power that acts on one path as noise does.
constexpr double kUnexplainedShare = 0.17;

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

    double product(const std::vector<double>& left, const std::vector<double>& right) const {
        double total = 0;
        for (int p = 0; p < size_; ++p)
            for (int q = 0; left[p] != 0 && q < size_; ++q)
                total += left[p] * values_[p * size_ + q] * right[q];
        return total;
    }
    double power(const std::vector<double>& factors) const {
        return std::max(0.0, product(factors, factors));
    }

private:
    int size_;
    std::vector<double> values_;
};

} // namespace

std::vector<Place> clutter_variances(const Search& search, const Clutter& clutter,
                                     const std::vector<int>& paths, double dense) {
    const Observation& data = *search.problem().data;
    const Gram gram(search.fit().evaluation, data.antennas);
    const int size = clutter.size();
    const double whole = gram.power(std::vector(size, 1.0)) + 1e-300;
    const double snr = data.cells * data.antennas / search.fit().noise(search.problem()) / search.threshold();
    std::vector<double> everywhere(size, 1), one_cell(size), half_a_cell(size), factors(size);
    std::vector<Place> variances;
    for (int p : paths) {
        for (int q = 0; q < size; ++q) {
            one_cell[q] = std::exp(-0.5 * std::pow(clutter.distance(p, q), 2));
            const bool is_scatter = !std::count(paths.begin(), paths.end(), q);
            half_a_cell[q] = is_scatter ? std::pow(one_cell[q] * one_cell[q], 2) : 0;
        }
        const double power = clutter.component(p).power() + 1e-300;
        const double share = power / whole;
        // The Doppler's own variance also holds the oscillators' phase noise, which moves all paths alike.
        const double amplified = std::min(clutter.noise_variance(kDelay, p), kAnywhereInCell);
        Place& variance = variances.emplace_back();
        for (Axis axis : {kDelay, kDoppler}) {
            const auto moment = [&](const std::vector<double>& window) {
                for (int q = 0; q < size; ++q)
                    factors[q] = window[q] * (clutter.place(q)[axis] - clutter.place(p)[axis]);
                return gram.power(factors);
            };
            const double noise = std::min(clutter.noise_variance(axis, p), kAnywhereInCell);
            const double weight = axis == kDelay ? std::pow(share / snr, kExponent) : std::sqrt(share);
            const double coupled = std::sqrt(amplified * moment(one_cell) / power) * weight;
            // What is unexplained reaches about as far in Doppler as what is explained.
            const double reach = axis == kDelay ? 1 : std::min(1.0, moment(everywhere) / whole);
            const double unexplained = (kUnexplainedShare * clutter.unexplained() + dense * kUnseen) * noise;
            variance[axis] = kGlint[axis] * moment(half_a_cell) / power + dense * kCoupling[axis] * coupled +
                             reach * unexplained / (1 + unexplained / kAnywhereInCell);
        }
    }
    return variances;
}

} // namespace gr::multipath
