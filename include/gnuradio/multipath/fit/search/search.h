// Decides how many components a frame has, by lowering the cost plus a fixed price for each component.
//
// The price is set so that noise alone pays it, anywhere in the region, with the stated false-alarm
// probability. Each round scans the residual, adds the peaks that promise to pay, and refines all components
// together. At the end, those that are no longer worth their price are dropped.
#pragma once

#include <gnuradio/multipath/fit/paths/posterior.h>
#include <gnuradio/multipath/fit/search/density.h>
#include <gnuradio/multipath/fit/search/proposal.h>
#include <gnuradio/multipath/fit/search/symptoms.h>

#include <optional>

namespace gr::multipath {

// A diffuse component may grow to 10 dB above the floor that it failed to pass before its prior holds it
// back. Without that it could take half of a strong path, whose filter the calibration has slightly missed.
constexpr double kDiffuseReach = 10;

class Search {
public:
    // Begins with no component. The observation must outlive the other calls. Where the clock is fitted and
    // there is no first guess, this looks for one.
    void start(const Problem& problem, double false_alarm, std::optional<double> clock,
               const Transient& transient);
    // Raises the noise that the cost assumes, so that a lone component must have this share of the frame's
    // power.
    void set_floor(double share) {
        problem_.prior.floor = share * problem_.data->cells * problem_.data->antennas / threshold_;
    }
    // Leaves out the prior's walks until a new component is weak enough to be made by them, and for good if
    // there are many components first. Without walks a step takes much less work.
    void hold_back_walks();
    // Goes on from this model, after the observation or the prior has changed.
    void restart(const Prior& prior, Model model);

    enum class Stage {
        kOnly,
        kFirst,   // The diffuse stage will follow, and may be left to finish a fit of many components.
        kDiffuse, // New components can only be scatter.
    };
    // Adds components while they pay, up to `most`.
    void grow(int most, Stage stage);
    // Adds components until there are `count`, whether or not they pay.
    void grow_to(int count);
    // Refines until the estimates are much closer to the optimum than their deviations.
    void polish();

    const Fit& fit() const { return best_; }
    // Only after polish().
    const Posterior& posterior() const { return posterior_; }
    const Problem& problem() const { return problem_; }
    // The squared error that a lone component must explain, over the noise variance.
    double threshold() const { return threshold_; }
    long evaluations() const { return refiner_.evaluations; }
    // What the components add to the cost, with their price, at this variance of the noise.
    double cost_of_components(double noise) const;

    std::optional<Symptoms> symptoms; // If set, it sees every round.

private:
    struct HeldBack {
        WalkSteps walks;
        double share; // of the power at a delay, up to which they could stand in for a component
    };

    void find_clock();
    void release_walks();
    double add_components(int most, bool diffuse);
    void try_mirror_image(int added);
    void prune();
    double price() const;
    double priced(const Fit& fit) const { return fit.cost(problem_) + fit.size() * price(); }

    Problem problem_;
    Scanner scanner_;
    Refiner refiner_;
    Fit best_, trial_, alternative_;
    Proposer proposer_;
    Posterior posterior_;
    double threshold_ = 0;
    std::optional<HeldBack> held_back_;
    bool pruned_ = false;
    Density density_; // when the components were last pruned
};

} // namespace gr::multipath
