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
// Some unknowns have a part of the matrix that is cheap to eliminate, so that only the others are solved for
// densely. NormalEquations does that for the walks, and ReducedEquations for the gains.
#pragma once

#include <gnuradio/multipath/fit/solver/evaluation.h>
#include <gnuradio/multipath/fit/solver/unknowns.h>

namespace gr::multipath {

// What a fit is made under.
struct Problem {
    const Observation* data = nullptr;
    Region region;
    Prior prior;
};

class Equations {
public:
    // The evaluation must have been correlated.
    virtual void build(const Problem& problem, const Evaluation& at, double noise) = 0;

    // Adds this solution to the model, and the changes of the eliminated unknowns that go with it. Those also
    // make `fraction` of the changes that they would make alone.
    virtual void apply(std::vector<double>& step, double fraction, Model& model) = 0;

    // For an evaluation whose components after the first `known` have no gain yet. Makes `rest` the whole
    // matrix for the parts of their gains, with the gradient as a last row, once all unknowns of the known
    // model are eliminated.
    virtual void build_for_new_gains(const Problem& problem, const Evaluation& at, double noise, int known,
                                     Dense& rest) = 0;

    int size() const { return matrix.rows() - 1; }
    double gradient(int unknown) const { return matrix(size(), unknown); }
    // By how much the squared error would fall if the eliminated unknowns alone moved.
    double eliminated_fall() const { return -matrix(size(), size()); }
    // An unknown's diagonal element while all gains are held.
    virtual double own_curvature(int unknown) const = 0;

    Unknowns unknowns;
    Dense matrix; // the lower triangle, with the gradient as a last row

protected:
    ~Equations() = default;
};

} // namespace gr::multipath
