// The equations of any problem, in all unknowns but the walks.
//
// The part of the matrix that belongs to each random walk is tridiagonal. So the walks are eliminated first,
// in time linear in the rows, and what remains has the size of the components and the clock alone.
#pragma once

#include <gnuradio/multipath/fit/solver/equations.h>

namespace gr::multipath {

class NormalEquations final : public Equations {
public:
    void build(const Problem& problem, const Evaluation& at, double noise) override;
    void apply(std::vector<double>& step, double fraction, Model& model) override;
    void build_for_new_gains(const Problem& problem, const Evaluation& at, double noise, int known,
                             Dense& rest) override;
    double own_curvature(int unknown) const override { return matrix(unknown, unknown); }

private:
    struct Walk {
        // A column for each row of the frame: its coupling with each unknown, and last its own gradient.
        Dense coupling;
        std::vector<double> carry, scale; // the Cholesky factor of the tridiagonal part
        bool fitted = false;
        bool coupled = false; // A transient needs the coupling too.
    };
    template <typename Put>
    void along_derivatives(const Model& model, const Correlation& of_array, Put put) const;
    void add_components(const Model& model, const RowGroup& rows);
    void add_priors(const Model& model, const Prior& prior, double noise);
    void hold(int unknown);
    void couple_rows(const Observation& data, const Evaluation& at, const RowGroup& rows);
    void couple(int unknown, int row, Complex product);
    void add_decay(const Observation& data, const Model& model, Walk& walk, double noise);
    void eliminate(Walk& walk, const std::vector<double>& time, const std::vector<double>& values,
                   double stiffness);

    Walk phase_, level_;
    std::vector<double> row_energy_;
    std::vector<CDoubles> gains_; // their conjugates: [group * antennas + antenna]
    std::vector<CDoubles> work_;
    std::vector<int> kept_;
    Dense system_;
};

} // namespace gr::multipath
