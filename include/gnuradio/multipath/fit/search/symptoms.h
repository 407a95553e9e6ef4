// Watches the search for residuals that are better explained by a fault of the radios than by a component.
//
// Enough components imitate a transient or a notch wholly, so the final residual shows neither. But each
// takes only a part, as one plane wave. So in each round the fault competes with the best component, as an
// atom of matching pursuit does. With e the residual and H the fit, it is a common factor on rows or on
// columns:
//
//   reading[r] = sum_k W conj(H) e / sum_k W |H|^2,   reading[k] likewise over r
//
// A transient is a decay in the rows' readings, on top of a line and the walks. A notch is any reading on the
// columns nearest to DC. A fault that wins a round is only suspected; a new fit with it decides.
#pragma once

#include <gnuradio/multipath/fit/search/proposal.h>

namespace gr::multipath {

class Symptoms {
public:
    // Begins anew. around_dc: see columns_around_dc; the first `notched` are left out already.
    void watch(std::vector<int> around_dc, int notched);
    void set_phase_noise(bool is_seen) { has_phase_noise_ = is_seen; }
    void look(const Problem& problem, const Fit& fit, const Proposal& proposal, double threshold);

    // A first guess of the decays that the fit lacks. It has none unless a transient is suspected.
    Transient transient() const { return settles_ ? guess_ : Transient{}; }
    // How many columns a notch is suspected to take, or zero.
    int notch() const { return notch_; }

private:
    struct Candidate {
        Decay decay;
        double evidence = 0, beyond_line = 0;
    };
    // Gives none if none can have the evidence `least`.
    Candidate best_decay(const Observation& data, const std::vector<double>& walk, double step, double noise,
                         bool is_level, double least);
    void look_at_rows(const Problem& problem, const Fit& fit, double noise, double rival, double threshold);
    void look_at_columns(const Observation& data, double noise, double rival);

    std::vector<int> around_dc_;
    int notched_ = 0, notch_ = 0;
    bool settles_ = false, has_phase_noise_ = false;
    Transient guess_;
    double guess_explains_ = 0; // of the squared error

    // Sums of W conj(H) e, and of W |H|^2.
    std::vector<Complex> by_row_;
    std::vector<double> row_energy_;
    std::vector<CVec> by_column_;
    std::vector<Vec> column_energy_;

    // The decays that are tried, each with its values at the nodes for which they were made.
    std::vector<std::pair<Decay, std::vector<double>>> shapes_;
    std::vector<double> shapes_time_;
    int shapes_symbols_ = 0;
    std::vector<double> readings_, line_, shape_;
};

} // namespace gr::multipath
