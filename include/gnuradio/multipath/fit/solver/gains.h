// Solves for the gains of all components, on each antenna:
//
//   (overlaps + diag(ridges)) gains = projections
#pragma once

#include <gnuradio/multipath/fit/model.h>
#include <gnuradio/multipath/numeric/dense.h>

namespace gr::multipath {

class GainSolver {
public:
    // overlaps: [q * groups + group], with a lane for each p of the group. If they are real, the real and the
    // imaginary parts of the gains are separate problems of half the size.
    void solve(const std::vector<CDoubles>& overlaps, bool are_real, int antennas, Model& model);

    std::vector<double> ridges;      // [p]
    std::vector<double> projections; // [(2 * antenna + part) * components + p]

private:
    void fill(const std::vector<CDoubles>& overlaps, int size, int count, int sides, double ridge);

    Dense gram_;
    std::vector<double> solution_;
};

} // namespace gr::multipath
