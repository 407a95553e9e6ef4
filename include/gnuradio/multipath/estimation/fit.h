// Refines all components together: Levenberg-Marquardt on the cost, with the gains solved exactly at each
// step.
#pragma once

#include <gnuradio/multipath/estimation/normal_equations.h>

namespace gr::multipath {

// What a fit is made under.
struct Problem {
    const Observation* data = nullptr;
    Region region;
    Prior prior;
};

struct Fit {
    const Model& model() const { return evaluation.model; }
    int size() const { return evaluation.size(); }
    double noise(const Problem& problem) const {
        return problem.prior.noise(*problem.data, model(), evaluation.misfit);
    }
    double cost(const Problem& problem) const {
        return problem.prior.cost(*problem.data, model(), evaluation.misfit);
    }

    Evaluation evaluation;
    Eigen::MatrixXd curvature; // the matrix of the normal equations
    double promised = 0;       // by how many nats the next step would lower the cost
};

class Refiner {
public:
    // Evaluates `start` into `fit` and refines it, until a step promises less than `tolerance` nats. `noise`
    // is a guess, for the first solution of the gains.
    void fit(const Problem& problem, const Model& start, double noise, double tolerance, Fit& fit);

    // Goes on refining.
    void resume(const Problem& problem, double tolerance, Fit& fit);

    long evaluations = 0;

private:
    double solve_step(const Problem& problem, const Model& model, double damping, double noise);

    NormalEquations equations_;
    Eigen::MatrixXd factor_;
    Eigen::VectorXd step_;
    Evaluation trial_;
};

} // namespace gr::multipath
