#include <gnuradio/multipath/estimation/selection.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

constexpr double kLeastSignificance = 4;   // two standard deviations
constexpr double kOverlapping = 0.2;       // squared correlation of two signatures
constexpr double kSameDelayCells = 0.1;    // of a resolution cell, beside the delays' own deviation
constexpr double kFadingDopplerCells = 1.5;

double overlap(const Evaluation& at, int p, int q) {
    return std::norm(at.moments(p, q)[0][0]) / (at.moments(p, p)[0][0].real() * at.moments(q, q)[0][0].real());
}

// One path at the centre of the members' energy, in delay and in Doppler.
void merge(const Evaluation& at, const std::vector<int>& members, const Constraints& limits, Selection& into) {
    const auto& paths = at.model.paths;
    const double energy = at.energy(members) + 1e-100;
    Path centre{0, 0, 0};
    for (int p : members)
        for (int q : members) {
            const double share = (std::conj(paths[p].gain) * paths[q].gain * at.moments(p, q)[0][0]).real() / energy;
            centre.delay += share * paths[q].delay;
            centre.doppler += share * paths[q].doppler;
        }
    centre.delay = std::clamp(centre.delay, limits.delay.low, limits.delay.high);
    centre.doppler = std::clamp(centre.doppler, limits.doppler.low, limits.doppler.high);
    double power = 1e-100, delay_spread = 0, doppler_spread = 0;
    for (int p : members) {
        centre.gain += paths[p].gain;
        power += std::norm(paths[p].gain);
        delay_spread += std::norm(paths[p].gain * (paths[p].delay - centre.delay));
        doppler_spread += std::norm(paths[p].gain * (paths[p].doppler - centre.doppler));
    }
    into.model.paths.push_back(members.size() > 1 ? centre : paths[members[0]]);
    into.delay_spread.push_back(members.size() > 1 ? delay_spread / power : 0);
    into.doppler_spread.push_back(members.size() > 1 ? doppler_spread / power : 0);
}

} // namespace

double significance(const Path& path, const Eigen::MatrixXd& covariance, int index, double noise) {
    const Eigen::Vector2d gain(path.gain.real(), path.gain.imag());
    const int first = kUnknownsPerPath * index;
    const double power = gain.squaredNorm();
    return power * power / (noise * gain.dot(covariance.block<2, 2>(first, first) * gain) + 1e-200);
}

Selection select_paths(const Observation& data, const Fit& fit, const Constraints& limits, double noise,
                       double least_power, bool fading) {
    const Evaluation& at = fit.evaluation;
    const auto& paths = at.model.paths;
    const int count = at.paths();
    const Eigen::MatrixXd covariance = fit.covariance();
    const auto [lowest, highest] = std::minmax_element(data.frequency.begin(), data.frequency.end());
    const double delay_cell = 2 * kPi / (*highest - *lowest + 1), doppler_cell = 2 * kPi / data.rows;

    std::vector<int> group(count);
    std::iota(group.begin(), group.end(), 0);
    const auto join = [&](int p, int q) { std::replace(group.begin(), group.end(), +group[p], +group[q]); };
    double earliest = limits.delay.high;
    for (const Path& path : paths)
        if (std::norm(path.gain) >= least_power)
            earliest = std::min(earliest, path.delay);

    std::vector<bool> doubtful(count);
    for (int p = 0; p < count; ++p) {
        doubtful[p] = count > 1 && significance(paths[p], covariance, p, noise) < kLeastSignificance;
        int nearest = p;
        double closeness = kOverlapping;
        for (int q = 0; q < count; ++q) {
            if (q == p)
                continue;
            if (overlap(at, p, q) > closeness)
                closeness = overlap(at, p, q), nearest = q;
            const int i = kUnknownsPerPath * p + kDelay, j = kUnknownsPerPath * q + kDelay;
            const double gap_deviation =
                std::sqrt(noise * std::abs(covariance(i, i) + covariance(j, j) - 2 * covariance(i, j)));
            const double same_delay = kSameDelayCells * delay_cell + std::min(2 * gap_deviation, delay_cell / 4);
            // The direct path does not fade, so an echo beside it is taken at its word.
            const bool one_fading_tap = fading && std::abs(paths[p].delay - paths[q].delay) < same_delay &&
                                        std::abs(paths[p].doppler - paths[q].doppler) < kFadingDopplerCells * doppler_cell &&
                                        std::min(paths[p].delay, paths[q].delay) > earliest + delay_cell / 4;
            if (one_fading_tap || pair_cancels(at, p, q))
                join(p, q);
        }
        if (doubtful[p])
            join(p, nearest);
    }

    Selection selection{at.model, {}, {}};
    selection.model.paths.clear();
    for (int label = 0; label < count; ++label) {
        std::vector<int> members;
        for (int p = 0; p < count; ++p)
            if (group[p] == label)
                members.push_back(p);
        if (!members.empty() && !(members.size() == 1 && doubtful[members[0]]) &&
            at.energy(members) >= least_power * at.moments(members[0], members[0])[0][0].real())
            merge(at, members, limits, selection);
    }
    selection.changed = int(selection.model.paths.size()) != count;
    return selection;
}

double white_noise(const Observation& data, const Evaluation& at) {
    // Neighbouring tiles would be kLanes rows apart, so the next row is the next lane.
    const auto next_row = [](Vec rows) {
        Vec shifted{};
        for (int lane = 0; lane + 1 < kLanes; ++lane)
            shifted[lane] = rows[lane + 1];
        return shifted;
    };
    double change = 0, expected = 0;
    for (int tile = 0; tile < data.tiles; ++tile) {
        Vec tile_change{}, tile_expected{};
        for (size_t i = size_t(tile) * data.columns, end = i + data.columns; i < end; ++i) {
            const Vec weight = data.weight[i], next_weight = next_row(weight);
            const CVec next{next_row(at.residual[i].re), next_row(at.residual[i].im)};
            tile_change += norm(at.residual[i] * next_weight - next * weight);
            tile_expected += weight * next_weight * (weight + next_weight);
        }
        change += sum(tile_change), expected += sum(tile_expected);
    }
    return expected > 0 ? change / expected : at.misfit / data.cells;
}

} // namespace gr::multipath
