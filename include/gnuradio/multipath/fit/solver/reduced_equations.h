// The equations with the gains eliminated (variable projection), for weights that are even in time and in
// frequency. With 13 components they take about a fifth of the work of NormalEquations.
//
// Under such weights the shapes s, -j f s, j t s and t f s of all components have real inner products. So the
// real and the imaginary part on each antenna are separate real problems, which share one Gram matrix
//
//   [ G  K^T ]   G: of the signatures s, with the gains' prior
//   [ K  D   ]   D: of the shapes -j f s and j t s, which belong to the delays and Dopplers
//
// A delay's or Doppler's derivative in part c is its shape times that part g_c of its component's gain. So G
// is factorised once for all parts and antennas, and what remains for two of those unknowns is
//
//   matrix(i, j) = (sum_c g_ic g_jc) (D - K G^-1 K^T)(i, j)
//
// The clock's derivative and the residual join the Gram matrix as a further row for each part.
#pragma once

#include <gnuradio/multipath/fit/solver/equations.h>

namespace gr::multipath {

class ReducedEquations final : public Equations {
public:
    // Walks, transients and modes tie the parts together, and so do uneven weights. Where those are nearly
    // even, the matrix is that of their even part. The gradient is still exact, so the fit has the same
    // optimum.
    static bool suit(const Problem& problem);

    void build(const Problem& problem, const Evaluation& at, double noise) override;
    void apply(std::vector<double>& step, double fraction, Model& model) override;
    void build_for_new_gains(const Problem& problem, const Evaluation& at, double noise, int known,
                             Dense& rest) override;
    double own_curvature(int unknown) const override { return diagonal_[unknown]; }

    // Builds the matrix without a gradient, so the evaluation need not have been correlated. `response` gets
    // -G^-1 K^T g: by how much each gain's part, in its row, gives way to each unknown of the matrix.
    void build_for_covariance(const Problem& problem, const Evaluation& at, double noise, Dense& response,
                              Dense& inverse_gram);

private:
    // The first row of each block of the Gram matrix after the signatures'. `last` is the residual's.
    struct Rows {
        int delays, dopplers, fresh, clock, last;
    };

    void fill_shapes(const Problem& problem, const Evaluation& at, double noise, int known, int last_rows);
    void fill_clock(const Problem& problem, const Evaluation& at, double noise);
    void fill_residual(const Problem& problem, const Evaluation& at, double noise);
    void combine_parts(int further);
    void combine_rows(int first, double* out, long stride) const;
    void combine_gradient();
    double gain(int p, int part) const { return gains_[part * gain_stride_ + p]; }

    int known_ = 0, parts_ = 0, gain_stride_ = 0;
    Rows rows_{};
    bool fits_clock_ = false;
    Dense gram_;
    std::vector<double> gains_, diagonal_, work_;
};

} // namespace gr::multipath
