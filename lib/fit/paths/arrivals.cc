#include <gnuradio/multipath/fit/paths/arrivals.h>
#include <gnuradio/multipath/fit/paths/deviations.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

// In standard deviations. Two estimates of one place lie further apart once in a hundred times.
constexpr double kApart = 3;
// In resolution cells. A larger deviation is hardly better than the 0.29 of a place anywhere in its cell.
constexpr double kPlaced = 0.23;
// All of a response's error may lie in one ghost, and be this many times as large as expected.
constexpr double kGhostMargin = 3;
// Uncalibrated radios in real recordings show precursors of up to -23 dB, at any Doppler.
constexpr double kFarPrecursor = 0.01;

class Chooser {
public:
    Chooser(const Search& search, const Clutter& clutter, const Misfit& misfit)
        : search_(search), clutter_(clutter), misfit_(misfit) {
        // Weaker components within its own cell take no evidence from it.
        for (int p = 0; p < clutter.size(); ++p) {
            std::vector<int> parts;
            for (int q = 0; q < clutter.size(); ++q)
                if (clutter.distance(p, q) < 1 && power(q) < power(p))
                    parts.push_back(q);
            evidence_.push_back(parts.empty() ? clutter.evidence(p) : search.posterior().evidence(p, parts));
        }
    }

    // The strongest come first.
    std::vector<int> choose(const EstimatorSettings& settings, double dense) const {
        std::vector<int> order(clutter_.size()), chosen;
        std::iota(order.begin(), order.end(), 0);
        if (settings.paths)
            return order;
        // However dense a channel is, something arrives. So the clutter does not count against the component
        // with the most net power, unless it only helps to imitate a path outside the region.
        const int leader = clutter_.leader();
        if (misfit_.explained > misfit_.structured && !imitates_outside(leader))
            chosen.push_back(leader);
        std::sort(order.begin(), order.end(), [&](int p, int q) { return power(q) < power(p); });
        for (int p : order) {
            const auto stands_beside = [&](int q) {
                return p != q && power(p) * settings.dynamic_range >= power(q) && apart(p, q) &&
                       !is_ghost(p, q, kGhostMargin * misfit_.response);
            };
            if (stands_out(p) && std::all_of(chosen.begin(), chosen.end(), stands_beside))
                chosen.push_back(p);
        }
        const std::vector<Cells> variances = clutter_variances(search_, clutter_, chosen, dense);
        std::vector<int> placed;
        for (size_t i = 0; i < chosen.size() && int(placed.size()) < settings.max_paths; ++i)
            if (chosen[i] == leader || variances[i][kDelay] < kPlaced * kPlaced)
                placed.push_back(chosen[i]);
        return placed;
    }

    // Takes them in order of delay. Everything is measured from the first, so it must be beyond doubt. Where
    // the frame holds more than clean paths, a weak precursor becomes scatter, as does one that a filter's
    // ringing could have made.
    void settle_reference(std::vector<int>& chosen) const {
        const auto casts_doubt = [&](int q) {
            return power(chosen[0]) < kFarPrecursor * power(q) || is_ghost(chosen[0], q, kSidelobe);
        };
        while (clutter_.possible_level() > 1 && std::any_of(chosen.begin() + 1, chosen.end(), casts_doubt))
            chosen.erase(chosen.begin());
    }

    // Of two that tie in delay, noise must not decide which is the first; the stronger is.
    void break_tie(std::vector<int>& chosen) const {
        if (chosen.size() < 2 || !(power(chosen[0]) < power(chosen[1])))
            return;
        // Four deviations. The weaker is then reported at the stronger's delay, and a twentieth of a cell
        // changes its channel by -21 dB. A hundredth allows for what a calibration misses.
        const double deviation = std::sqrt(clutter_.noise_variance(kDelay, chosen[0], chosen[1]));
        if (clutter_.place(chosen[1])[kDelay] - clutter_.place(chosen[0])[kDelay] <
            std::clamp(4 * deviation, 0.01, 0.05))
            std::swap(chosen[0], chosen[1]);
    }

private:
    double power(int p) const { return clutter_.component(p).power(); }

    // With half the clutter's evidence, the bound of a component's place is about kPlaced.
    bool stands_out(int p) const {
        return !clutter_.component(p).diffuse && evidence_[p] >= clutter_.certain_level() / 2 &&
               !imitates_outside(p);
    }

    bool is_ghost(int p, int q, double response_error) const {
        return std::min(power(p), power(q)) <= clutter_.ghost_power(p, q, response_error);
    }

    // Large components that cancel each other imitate a path beyond the region, if one presses against its
    // edge.
    bool imitates_outside(int p) const {
        const auto cancels = [&](int q) { return clutter_.net_power(q) < 2 * kSidelobe * power(q); };
        const auto at_edge = [](Range range, double value) {
            return value <= range.low || value >= range.high;
        };
        const Region& region = search_.problem().region;
        for (int q = 0; cancels(p) && q < clutter_.size(); ++q)
            if (cancels(q) && clutter_.distance(p, q) < 2 &&
                (at_edge(region.delay, clutter_.component(q).delay) ||
                 at_edge(region.doppler, clutter_.component(q).doppler)))
                return true;
        return false;
    }

    bool apart(int p, int q) const {
        // The 12 is that of a place that is known only to lie within the cell.
        const double level = kBoundInCells * clutter_.certain_level();
        const auto pull = [&](int r) { return level > 0 ? level / (12 * level + evidence_[r]) : 0; };
        double squared_deviations = 0;
        for (Axis axis : {kDelay, kDoppler})
            squared_deviations += std::pow(clutter_.place(p)[axis] - clutter_.place(q)[axis], 2) /
                                  (clutter_.noise_variance(axis, p, q) + pull(p) + pull(q));
        return squared_deviations > kApart * kApart;
    }

    const Search& search_;
    const Clutter& clutter_;
    const Misfit& misfit_;
    std::vector<double> evidence_;
};

// How far the components may be bundles of rays, from 0 to 1. A narrow street needs only a few, all well
// above the threshold, but some lie within half a cell of each other. Without radio errors, or with the
// number of paths given, such a pair is taken to be just that.
double denseness(const Clutter& clutter, const EstimatorSettings& settings) {
    if (clutter.unexplained() > 0)
        return 1;
    double dense = settings.paths && !settings.radio ? 0 : clutter.density().possibility();
    for (int p = 0; settings.radio && !settings.paths && dense < 1 && p < clutter.size(); ++p)
        for (int q = 0; q < p; ++q)
            dense = std::max(dense, 1 / (1 + std::pow(2 * clutter.distance(p, q), 8)));
    return dense;
}

} // namespace

Arrivals find_arrivals(const Search& search, const EstimatorSettings& settings, const Misfit& misfit) {
    const std::vector<Component>& components = search.fit().model().components;
    if (components.empty())
        return {};
    const Clutter clutter(search, misfit);
    const Chooser chooser(search, clutter, misfit);
    const double dense = denseness(clutter, settings);
    std::vector<int> chosen = chooser.choose(settings, dense);
    std::sort(chosen.begin(), chosen.end(),
              [&](int p, int q) { return components[p].delay < components[q].delay; });
    if (settings.radio && !chosen.empty()) {
        chooser.break_tie(chosen);
        if (!settings.paths)
            chooser.settle_reference(chosen);
    }

    Arrivals arrivals{{}, {}, clutter.density().is_dense()};
    const Observation& data = *search.problem().data;
    const std::vector<Cells> added = clutter_variances(search, clutter, chosen, dense);
    for (size_t i = 0; i < chosen.size(); ++i) {
        const int p = chosen[i], first = chosen[0];
        const auto own = [&](Axis axis) {
            return std::sqrt(clutter.noise_variance(axis, p) + added[i][axis]);
        };
        const auto relative = [&](Axis axis) {
            return i ? std::sqrt(clutter.noise_variance(axis, p, first) + added[i][axis] + added[0][axis])
                     : 0;
        };
        Arrival& arrival = arrivals.paths.emplace_back(
            Arrival{components[p], own(kDelay) * data.delay_cell(), own(kDoppler) * data.doppler_cell(),
                    relative(kDelay) * data.delay_cell(), relative(kDoppler) * data.doppler_cell(),
                    search.posterior().gain_covariance(p)});
        // Noise gives each gain the variance power / evidence, and clutter takes its place as for the delay.
        if (!settings.paths)
            arrival.clutter_variance =
                clutter.possible_level() * components[p].power() / clutter.evidence(p) / 2;
        arrival.component.delay = std::max(arrival.component.delay, components[first].delay);
    }
    for (int p = 0; p < int(components.size()); ++p)
        if (!std::count(chosen.begin(), chosen.end(), p))
            arrivals.scatter.push_back(components[p]);
    std::sort(arrivals.scatter.begin(), arrivals.scatter.end(),
              [](const Component& a, const Component& b) { return a.delay < b.delay; });
    return arrivals;
}

} // namespace gr::multipath
