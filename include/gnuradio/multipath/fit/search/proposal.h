// Chooses which peaks of the residual to try as new components, by the score test.
//
// A peak underrates a component inside another's main lobe, because the fit has already bent to absorb most
// of it. So the peaks join the model with no gain, and all other unknowns are eliminated from the normal
// equations. With A and b what is then left of the matrix and the gradient for a peak's gains,
//
//   evidence = b^T A^-1 b / noise
//
// is what the peak would explain once everything else had given way to it.
#pragma once

#include <gnuradio/multipath/fit/search/scan.h>
#include <gnuradio/multipath/fit/solver/fit.h>

namespace gr::multipath {

struct Proposal {
    Model model;     // the fit's components, and after them the new ones
    double evidence; // of the first new one, in noise variances
    // The least that a new one explains, as a share of the known components' energy at its delay.
    double least_share = HUGE_VAL;
    double evidence_at_strongest = 0; // the most of a new one within a cell of the strongest's delay
};

class Proposer {
public:
    struct Wanted {
        int most;
        double first_evidence, further_evidence; // the least that is worth trying
        bool diffuse;
    };
    Proposal propose(const Problem& problem, const Fit& fit, Scanner& scanner, const Wanted& wanted);

    // Gives the fit of the last call its curvature, if that is part of the equations that scored the peaks.
    void lend_curvature(Fit& fit) const;

private:
    Evaluation wider_;
    NormalEquations normal_;
    bool has_curvature_ = false;
    Dense rest_, block_;
};

} // namespace gr::multipath
