// The inverse of the matrix in equations.h, over all unknowns but the walks.
//
// Where the gains were eliminated, with S the inverse of what remained and R the gains' response, it is
//
//   [ S    S R^T         ]
//   [ R S  G^-1 + R S R^T ]
//
// Few elements of the last block are ever needed, so each is worked out when it is asked for.
#pragma once

#include <gnuradio/multipath/fit/solver/fit.h>

namespace gr::multipath {

class Covariance {
public:
    // The fit must have its curvature, unless ReducedEquations suit the problem.
    void find(const Problem& problem, const Fit& fit, double noise);

    double operator()(int i, int j) const {
        const int low = std::min(i, j), high = std::max(i, j), kept = kept_.rows();
        return high < kept  ? kept_(high, low)
               : low < kept ? -across_(low, high - kept)
                            : of_gains(high - kept, low - kept);
    }
    // Whether the frame says anything of a delay or a Doppler.
    bool is_measured(int unknown) const { return is_measured_[unknown]; }

    Unknowns unknowns;

private:
    double of_gains(int high, int low) const;

    ReducedEquations equations_;
    Dense work_, kept_, inverse_gram_;
    Dense across_, response_; // -S R^T and R^T
    std::vector<char> is_measured_;
};

} // namespace gr::multipath
