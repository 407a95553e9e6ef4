#include <gnuradio/multipath/estimation/selection.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

constexpr double kLeastSignificance = 4; // two standard deviations
constexpr double kOverlapping = 0.2;     // squared correlation of two signatures
constexpr double kMostOfScatter = 0.5;   // a group with this share of the energy below it is no mere peak

constexpr double kClean = 0.03; // scatter over the energy of a path

// In resolution cells.
constexpr double kSameDelay = 0.04, kMostDelayDoubt = 0.25, kFadingDoppler = 0.8;

double overlap(const Evaluation& at, int p, int q) {
    return std::norm(at.moments(p, q)[0][0]) /
           (at.moments(p, p)[0][0].real() * at.moments(q, q)[0][0].real());
}

Group merge(const Evaluation& at, const std::vector<int>& members, const Constraints& limits) {
    const auto& paths = at.model.paths;
    if (members.size() == 1)
        return {paths[members[0]]};
    const double energy = at.energy(members) + 1e-100;
    Group group{{0, 0, 0}};
    Path& centre = group.path;
    for (int p : members)
        for (int q : members) {
            const double share =
                (std::conj(paths[p].gain) * paths[q].gain * at.moments(p, q)[0][0]).real() / energy;
            centre.delay += share * paths[q].delay;
            centre.doppler += share * paths[q].doppler;
        }
    centre.delay = std::clamp(centre.delay, limits.delay.low, limits.delay.high);
    centre.doppler = std::clamp(centre.doppler, limits.doppler.low, limits.doppler.high);
    double power = 1e-100;
    for (int p : members) {
        centre.gain += paths[p].gain;
        power += std::norm(paths[p].gain);
        group.delay_spread += std::norm(paths[p].gain * (paths[p].delay - centre.delay));
        group.doppler_spread += std::norm(paths[p].gain * (paths[p].doppler - centre.doppler));
    }
    group.delay_spread /= power;
    group.doppler_spread /= power;
    centre.gain =
        std::polar(std::sqrt(std::abs(energy / at.moments(0, 0)[0][0].real())), std::arg(centre.gain));
    return group;
}

// A label for each component; those of one group share it.
std::vector<int> label_groups(const Observation& data, const Fit& fit, const Eigen::MatrixXd& covariance,
                              const std::vector<bool>& doubtful, bool fading, const SelectionRules& rules) {
    const Evaluation& at = fit.evaluation;
    const auto& paths = at.model.paths;
    const int count = at.paths();
    const double strongest = std::norm(std::max_element(paths.begin(), paths.end(), weaker)->gain);
    double earliest = 1e100;
    for (const Path& path : paths)
        if (std::norm(path.gain) * rules.dynamic_range >= strongest)
            earliest = std::min(earliest, path.delay);

    const double floor = fit.noise() + rules.scatter / cells_covered(data, fit.model());
    const auto at_one_delay = [&](int p, int q) {
        const int i = kUnknownsPerPath * p + kDelay, j = kUnknownsPerPath * q + kDelay;
        const double doubt =
            std::sqrt(floor * std::abs(covariance(i, i) + covariance(j, j) - 2 * covariance(i, j)));
        return std::abs(paths[p].delay - paths[q].delay) <
               kSameDelay * data.delay_cell() + std::min(3 * doubt, kMostDelayDoubt * data.delay_cell());
    };
    std::vector<int> labels(count);
    std::iota(labels.begin(), labels.end(), 0);
    const auto join = [&](int p, int q) {
        std::replace(labels.begin(), labels.end(), +labels[p], +labels[q]);
    };
    for (int p = 0; p < count; ++p) {
        int nearest = p, sharing = 0;
        double closeness = kOverlapping;
        for (int q = 0; q < count; ++q)
            sharing += at_one_delay(p, q);
        for (int q = 0; q < count; ++q) {
            if (q == p)
                continue;
            if (overlap(at, p, q) > closeness)
                closeness = overlap(at, p, q), nearest = q;
            // Two clean paths at one delay are taken at their word: if they are well apart in Doppler, or if
            // one is the direct path, which does not fade.
            const bool two_paths =
                sharing == 2 &&
                rules.scatter <
                    kClean * data.cells * std::min(std::norm(paths[p].gain), std::norm(paths[q].gain)) &&
                (std::abs(paths[p].doppler - paths[q].doppler) > kFadingDoppler * data.doppler_cell() ||
                 std::min(paths[p].delay, paths[q].delay) < earliest + kMostDelayDoubt * data.delay_cell());
            if (pair_cancels(at, p, q) || (fading && at_one_delay(p, q) && !two_paths))
                join(p, q);
        }
        if (doubtful[p] && doubtful[nearest])
            join(p, nearest);
    }
    return labels;
}

} // namespace

double cells_covered(const Observation& data, const Model& model) {
    double delay = 0, doppler = 0;
    for (const Path& a : model.paths)
        for (const Path& b : model.paths)
            delay = std::max(delay, a.delay - b.delay), doppler = std::max(doppler, a.doppler - b.doppler);
    return (1 + delay / data.delay_cell()) * (1 + doppler / data.doppler_cell());
}

std::vector<Group> select_paths(const Observation& data, const Fit& fit, const Constraints& limits,
                                const SelectionRules& rules) {
    const int count = fit.paths();
    if (!count)
        return {};
    const Eigen::MatrixXd& covariance = fit.covariance();
    std::vector<bool> doubtful(count);
    for (int p = 0; p < count; ++p)
        doubtful[p] = significance(fit.model().paths[p], covariance, p, fit.noise()) < kLeastSignificance;
    const auto labels = label_groups(data, fit, covariance, doubtful, limits.radio.has_value(), rules);

    const int strongest = int(std::max_element(fit.model().paths.begin(), fit.model().paths.end(), weaker) -
                              fit.model().paths.begin());
    std::vector<Group> groups;
    for (int label = 0; label < count; ++label) {
        std::vector<int> members;
        for (int p = 0; p < count; ++p)
            if (labels[p] == label)
                members.push_back(p);
        if (members.size() > 1 || (members.size() == 1 && (!doubtful[members[0]] || members[0] == strongest)))
            groups.push_back(merge(fit.evaluation, members, limits));
    }
    std::sort(groups.begin(), groups.end(),
              [](const Group& a, const Group& b) { return weaker(b.path, a.path); });

    // From the weakest up; what is dropped adds to the scatter that the next must stand out from.
    const double peak_share = std::min(rules.threshold / cells_covered(data, fit.model()), kMostOfScatter);
    double scatter = rules.scatter / data.cells;
    // A search that ran out of components would have found more like its last.
    if (count > rules.max_paths && int(groups.size()) > rules.max_paths / 2)
        scatter += 2 * std::norm(groups.back().path.gain);
    const bool scattered = scatter > 0;
    for (; groups.size() > 1; groups.pop_back()) {
        const double power = std::norm(groups.back().path.gain);
        if (int(groups.size()) <= rules.max_paths &&
            power * rules.dynamic_range >= std::norm(groups[0].path.gain) &&
            (!scattered || power > peak_share * scatter))
            break;
        scatter += power;
    }
    return groups;
}

} // namespace gr::multipath
