#include <gnuradio/multipath/fit/paths/arrivals.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

constexpr double kBoundInCells = 3 / (2 * kPi * kPi);

// Fitted, in detection thresholds. With this, the 95% intervals of lone echoes hold on seven ray-traced
// streets, at 15 and 25 dB and from 220 to 1500 bytes. benchmarks/streets.py measures that on the project's
// own.
constexpr double kClutter = 40;
// Of the clutter. An arrival with this evidence is placed to 0.26 cells, hardly better than the 0.29 of a
// place that is anywhere in its cell.
constexpr double kLeastEvidence = 0.5;
// In standard deviations. Two estimates of one place lie further apart once in a hundred times.
constexpr double kApart = 3;
// In resolution cells. Two components this close correlate to 0.9.
constexpr double kSameArrival = 0.25;
// Fitted. Scatter within half a cell of a path lies in its own cell. If it has over half the path's
// amplitude, it is an unresolved arrival rather than clutter.
constexpr double kOwnCell = 0.5, kComparable = 0.25;
// The first sidelobe of a signature, at -13 dB. What lies outside the region shows inside it at most so
// strongly, and so does the ringing of a filter that cuts the band's edges.
constexpr double kSidelobe = 0.05;

// Fitted. Ringing has its path's Doppler, to within a tenth of a cell, and reaches over two sidelobes.
// Further off, uncalibrated radios in real recordings still show precursors of up to -23 dB.
constexpr double kRingingDoppler = 0.1, kRingingReach = 2.5, kFarPrecursor = 0.01;

// Fitted. Large components that cancel each other imitate a slope, or a path outside the region. The channel
// then has under a tenth of their power at their place. So may a weak path between stronger ones of opposite
// phase, but that keeps over a thousandth of its energy to itself, even in the tone models through rough
// radios.
constexpr double kCancelled = 0.1, kOwnShare = 0.001;

// The periodogram of the fitted channel at component p: sum_m |<s_p, H_m>|^2 / |s_p|^4.
double power_at(const Evaluation& at, const Observation& data, int p) {
    double total = 0;
    for (int m = 0; m < data.antennas; ++m) {
        Complex along = 0;
        for (int q = 0; q < at.size(); ++q)
            along += at.overlap(p, q) * at.model.components[q].gains[m];
        total += std::norm(along / at.overlap(p, p));
    }
    return total;
}

class Sorter {
public:
    Sorter(const Search& search, const Misfit& misfit)
        : data_(*search.problem().data), region_(search.problem().region),
          components_(search.fit().model().components), noise_(search.fit().noise(search.problem())),
          posterior_(search.posterior()) {
        for (int p = 0; p < int(components_.size()); ++p) {
            evidence_.push_back(posterior_.evidence(p));
            as_arrival_.push_back(evidence_with(p, parts_of(p, kSameArrival, 1, {})));
            net_power_.push_back(
                std::min(components_[p].power(), power_at(search.fit().evaluation, data_, p)));
            density_.count(evidence_[p] / search.threshold());
        }
        // Possible clutter widens the deviations, but only certain clutter strikes a path off the list.
        possible_clutter_ = kClutter * search.threshold() * density_.possibility();
        certain_clutter_ = kClutter * search.threshold() * density_.certainty();
        from_outside_ = kSidelobe * misfit.structured * data_.cells * data_.antennas / noise_;
    }

    std::vector<int> choose(const EstimatorSettings& settings, bool explains_most) const {
        std::vector<int> order(components_.size()), chosen;
        std::iota(order.begin(), order.end(), 0);
        if (settings.paths)
            return order;
        std::sort(order.begin(), order.end(),
                  [&](int p, int q) { return weaker(components_[q], components_[p]); });
        // However dense a channel is, something arrives. So the clutter does not count against the component
        // with the most net power, unless it only helps to imitate a path outside the region.
        const int leader = int(std::max_element(net_power_.begin(), net_power_.end()) - net_power_.begin());
        if (explains_most && !(is_held(leader) && is_cancelled(leader)))
            chosen.push_back(leader);
        double strongest = 0;
        for (int p : order) {
            const bool is_arrival = !components_[p].diffuse && !is_cancelled(p) &&
                                    as_arrival_[p] >= kLeastEvidence * certain_clutter_ + from_outside_;
            for (int q : chosen)
                strongest = std::max(strongest, components_[q].power());
            if (!std::count(chosen.begin(), chosen.end(), p) && is_arrival &&
                int(chosen.size()) < settings.max_paths &&
                components_[p].power() * settings.dynamic_range >= strongest &&
                std::all_of(chosen.begin(), chosen.end(), [&](int q) { return apart(p, q); }))
                chosen.push_back(p);
        }
        return chosen;
    }

    // Takes them in order of delay. Everything is measured from the first, so it must be beyond doubt. Where
    // the frame holds more than clean paths, a weak precursor that a filter could have made becomes scatter.
    void settle_reference(std::vector<int>& chosen) const {
        const auto is_doubtful = [&](int p) {
            return std::any_of(chosen.begin(), chosen.end(), [&](int q) {
                const bool rings =
                    components_[q].delay - components_[p].delay < kRingingReach * data_.delay_cell() &&
                    std::abs(components_[q].doppler - components_[p].doppler) <
                        kRingingDoppler * data_.doppler_cell();
                return components_[p].power() < (rings ? kSidelobe : kFarPrecursor) * components_[q].power();
            });
        };
        while (possible_clutter_ > 1 && is_doubtful(chosen[0]))
            chosen.erase(chosen.begin());
    }

    // Of two that tie in delay, noise must not decide which is the first; the stronger is.
    void break_tie(std::vector<int>& chosen) const {
        if (chosen.size() < 2 || !weaker(components_[chosen[0]], components_[chosen[1]]))
            return;
        const Unknowns& unknowns = posterior_.unknowns();
        // Four deviations. The weaker is then reported at the stronger's delay, and a twentieth of a cell
        // changes its channel by -21 dB. A hundredth allows for what a calibration misses.
        const double tie = std::clamp(
            4 * std::sqrt(posterior_.variance(unknowns.delay(chosen[0]), unknowns.delay(chosen[1]))),
            data_.delay_cell() / 100, data_.delay_cell() / 20);
        if (components_[chosen[1]].delay - components_[chosen[0]].delay < tie)
            std::swap(chosen[0], chosen[1]);
    }

    // A variance, in square cells. The scatter in a path's own cell is part of the clutter that pulls it, so
    // it must not count a second time by taking evidence from the path.
    //
    // An unresolved arrival does take evidence. But one that is part of the same arrival, and adds to it, can
    // move that arrival no further than to its own place.
    double pull_on_path(int p, const std::vector<int>& paths) const {
        std::vector<int> parts = parts_of(p, kOwnCell, kComparable, paths);
        const double pull = pull_of_clutter(evidence_with(p, parts), possible_clutter_);
        double furthest = 0;
        for (int q : parts_of(p, kSameArrival, 1, paths))
            if (!std::count(parts.begin(), parts.end(), q) && add_up(p, q))
                parts.push_back(q), furthest = std::max(furthest, cells_between(p, q));
        if (furthest == 0)
            return pull;
        return std::min(pull,
                        pull_of_clutter(evidence_with(p, parts), possible_clutter_) + furthest * furthest);
    }

    // `own` is the pull on this path, and `on_first` that on the first.
    Arrival describe(int p, int first, double own, double on_first, bool with_clutter) const {
        const double both = p == first ? 0 : own + on_first;
        const double delay_cell = std::pow(data_.delay_cell(), 2),
                     doppler_cell = std::pow(data_.doppler_cell(), 2);
        const Unknowns& unknowns = posterior_.unknowns();
        Arrival arrival{
            components_[p],
            std::sqrt(posterior_.variance(unknowns.delay(p)) + own * delay_cell),
            std::sqrt(posterior_.variance(unknowns.doppler(p)) + own * doppler_cell),
            std::sqrt(posterior_.variance(unknowns.delay(p), unknowns.delay(first)) + both * delay_cell),
            std::sqrt(posterior_.variance(unknowns.doppler(p), unknowns.doppler(first)) +
                      both * doppler_cell),
            posterior_.gain_covariance(p)};
        // Noise gives each gain the variance power / evidence, and clutter takes its place as for the delay.
        if (with_clutter)
            arrival.clutter_variance =
                (possible_clutter_ + from_outside_) * components_[p].power() / evidence_[p] / 2;
        arrival.component.delay = std::max(arrival.component.delay, components_[first].delay);
        return arrival;
    }

    bool is_dense() const { return density_.is_dense(); }

private:
    // The components within `reach` that have under `share` of its power, except `others`.
    std::vector<int> parts_of(int p, double reach, double share, const std::vector<int>& others) const {
        std::vector<int> parts;
        for (int q = 0; q < int(components_.size()); ++q)
            if (cells_between(p, q) < reach && components_[q].power() < share * components_[p].power() &&
                !std::count(others.begin(), others.end(), q))
                parts.push_back(q);
        return parts;
    }

    // Its parts take no evidence from it.
    double evidence_with(int p, const std::vector<int>& parts) const {
        return parts.empty() ? evidence_[p] : posterior_.evidence(p, parts);
    }

    // Whether two close components are nearer in phase than opposite.
    bool add_up(int p, int q) const {
        double along = 0;
        for (int m = 0; m < data_.antennas; ++m)
            along += (std::conj(components_[p].gains[m]) * components_[q].gains[m]).real();
        return along > 0;
    }

    bool is_held(int p) const {
        const auto at_edge = [](Range range, double value) {
            return value <= range.low || value >= range.high;
        };
        return at_edge(region_.delay, components_[p].delay) ||
               at_edge(region_.doppler, components_[p].doppler);
    }

    double cells_between(int p, int q) const {
        const Component &a = components_[p], &b = components_[q];
        const double across = (a.delay - b.delay) * data_.span,
                     down = (a.doppler - b.doppler) * data_.symbols;
        return std::sqrt(across * across + down * down) * (0.5 / kPi);
    }

    // Whether it is one of a group that cancels. A small member counts if a large one lies within a cell.
    bool is_cancelled(int p) const {
        const auto interferes = [&](int q) { return net_power_[q] < kCancelled * components_[q].power(); };
        for (int q = 0; interferes(p) && q < int(components_.size()); ++q)
            if (cells_between(p, q) < 1 && interferes(q) &&
                evidence_[q] * noise_ < kOwnShare * components_[q].power() * data_.cells)
                return true;
        return false;
    }

    // A variance, in square cells.
    double pull_of_clutter(double evidence, double clutter) const {
        const double level = kBoundInCells * (clutter + from_outside_);
        return level > 0 ? level / (12 * level + evidence) : 0;
    }

    bool apart(int p, int q) const {
        const double pull = pull_of_clutter(as_arrival_[p], certain_clutter_) +
                            pull_of_clutter(as_arrival_[q], certain_clutter_);
        const auto squared_deviations = [&](double gap, int i, int j, double cell) {
            return gap * gap / (posterior_.variance(i, j) + pull * cell * cell);
        };
        const Unknowns& unknowns = posterior_.unknowns();
        const Component &a = components_[p], &b = components_[q];
        return squared_deviations(a.delay - b.delay, unknowns.delay(p), unknowns.delay(q),
                                  data_.delay_cell()) +
                   squared_deviations(a.doppler - b.doppler, unknowns.doppler(p), unknowns.doppler(q),
                                      data_.doppler_cell()) >
               kApart * kApart;
    }

    const Observation& data_;
    const Region& region_;
    const std::vector<Component>& components_;
    double noise_;
    const Posterior& posterior_;
    std::vector<double> evidence_, as_arrival_;
    std::vector<double> net_power_; // a component's power, as far as the channel has that much at its place
    Density density_;
    double possible_clutter_, certain_clutter_, from_outside_; // in noise variances, like the evidence
};

} // namespace

Arrivals find_arrivals(const Search& search, const EstimatorSettings& settings, const Misfit& misfit) {
    const std::vector<Component>& components = search.fit().model().components;
    if (components.empty())
        return {};
    const Sorter sorter(search, misfit);
    std::vector<int> chosen = sorter.choose(settings, misfit.explained > misfit.structured);
    std::sort(chosen.begin(), chosen.end(),
              [&](int p, int q) { return components[p].delay < components[q].delay; });
    if (settings.radio && !chosen.empty()) {
        sorter.break_tie(chosen);
        if (!settings.paths)
            sorter.settle_reference(chosen);
    }

    Arrivals arrivals{{}, {}, sorter.is_dense()};
    std::vector<double> pulls;
    for (int p : chosen) {
        pulls.push_back(settings.paths ? 0 : sorter.pull_on_path(p, chosen));
        arrivals.paths.push_back(sorter.describe(p, chosen[0], pulls.back(), pulls[0], !settings.paths));
    }
    for (int p = 0; p < int(components.size()); ++p)
        if (!std::count(chosen.begin(), chosen.end(), p))
            arrivals.scatter.push_back(components[p]);
    std::sort(arrivals.scatter.begin(), arrivals.scatter.end(),
              [](const Component& a, const Component& b) { return a.delay < b.delay; });
    return arrivals;
}

} // namespace gr::multipath
