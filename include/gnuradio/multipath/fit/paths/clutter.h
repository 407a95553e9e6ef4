// What surrounds each component of a fit, and could imitate it or pull it aside.
//
// There are three kinds. A dense channel has rays below the detection threshold. What the fit leaves
// unexplained, such as a path outside the region, shows through its sidelobes. And where the radios' response
// is not known, each path has ghosts: copies at nearby delays, with its own Doppler.
//
// Places are in resolution cells here. Evidence is in noise variances, as in Posterior.
#pragma once

#include <gnuradio/multipath/fit/search/search.h>

namespace gr::multipath {

// Shares of the frame's power.
struct Misfit {
    double explained;  // by the fit
    double structured; // what is left and is not white, such as a path outside the region
    double response;   // by which the radios' response may be wrong
};

// The Cramer-Rao bound of a lone component's place, in square cells, is this over its evidence.
constexpr double kBoundInCells = 3 / (2 * kPi * kPi);
// The first sidelobe of a signature, at -13 dB.
constexpr double kSidelobe = 0.05;

enum Axis { kDelay, kDoppler };
using Cells = std::array<double, 2>; // by Axis

class Clutter {
public:
    // The search must have been polished, and must stay as it is while the other calls are made.
    Clutter(const Search& search, const Misfit& misfit);

    int size() const { return int(places_.size()); }
    const Component& component(int p) const { return search_.fit().model().components[p]; }
    const Cells& place(int p) const { return places_[p]; }
    double distance(int p, int q) const;
    double evidence(int p) const { return evidence_[p]; }
    const Density& density() const { return density_; }

    // The variance that noise alone gives a component's place, or its difference from another's.
    double noise_variance(Axis axis, int p) const;
    double noise_variance(Axis axis, int p, int q) const;

    // The evidence that a component could owe to clutter: where that is certain, and where it is possible.
    double certain_level() const;
    double possible_level() const;
    // What the fit leaves and is not noise: all of it for the delay, and what changes in time for the
    // Doppler.
    double unexplained(Axis axis = kDelay) const { return unexplained_[axis]; }

    // A component's power, as far as the channel has that much at its place.
    double net_power(int p) const { return net_power_[p]; }
    // The component with the most of that.
    int leader() const { return leader_; }
    // The most power that a ghost of q can have at p's place, if the response is wrong by this share.
    double ghost_power(int p, int q, double response_error) const;

private:
    double cell(Axis axis) const;
    int unknown(Axis axis, int p) const;

    const Search& search_;
    const Observation& data_;
    Cells unexplained_{};
    int leader_ = 0;
    Density density_;
    std::vector<Cells> places_;
    std::vector<double> evidence_, net_power_;
};

} // namespace gr::multipath
