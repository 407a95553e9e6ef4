// The Gauss-Newton equations of the cost, in units of the squared error:
//
//   matrix = Re(J^H W J) + noise * (the priors' curvature)
//   gradient = Re(J^H W residual) - noise * (half the priors' slope)
//
// J holds the model's derivatives. By a component's delay it is -j f gain s, by its Doppler j t gain s, by
// the real and imaginary parts of a gain s and j s, by the clock j t f H, by a coefficient its mode times H,
// and by a row's level and phase H and j H on that row. The solution is the step that lowers the cost most,
// and the covariance of the unknowns is noise / 2 times the matrix's inverse.
//
// The part of the matrix that belongs to each random walk is tridiagonal. So the walks are eliminated first,
// in time linear in the rows, and what remains has the size of the components and the clock alone.
#pragma once

#include <gnuradio/multipath/fit/solver/evaluation.h>
#include <gnuradio/multipath/fit/solver/unknowns.h>

namespace gr::multipath {

// What a fit is made under.
struct Problem {
    const Observation* data = nullptr;
    Region region;
    Prior prior;

    Unknowns unknowns() const {
        return {data->antennas, int(data->modes.size()), prior.settling.count() ? 2 * Decay::kUnknowns : 0};
    }
};

class NormalEquations {
public:
    // The evaluation must have been correlated.
    void build(const Problem& problem, const Evaluation& at, double noise);

    // Adds this solution to the model, and the changes of the eliminated unknowns that go with it. Those also
    // make `fraction` of the changes that they would make alone.
    void apply(std::vector<double>& step, double fraction, Model& model);

    // For an evaluation whose components after the first `known` have no gain yet. Makes `rest` the whole
    // matrix for the parts of their gains, with the gradient as a last row, once all unknowns of the known
    // model are eliminated.
    void build_for_new_gains(const Problem& problem, const Evaluation& at, double noise, int known,
                             Dense& rest);

    int size() const { return matrix.rows() - 1; }
    double gradient(int unknown) const { return matrix(size(), unknown); }
    // By how much the squared error would fall if the eliminated unknowns alone moved.
    double eliminated_fall() const { return -matrix(size(), size()); }

    Unknowns unknowns;
    Dense matrix; // the lower triangle, with the gradient as a last row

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
