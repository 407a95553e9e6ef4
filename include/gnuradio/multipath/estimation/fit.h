// Refines all paths together: Levenberg-Marquardt on delays and Dopplers, with the gains solved exactly.
#pragma once

#include <gnuradio/multipath/estimation/normal_equations.h>

namespace gr::multipath {

struct Fit {
    Evaluation evaluation;
    Eigen::MatrixXd curvature; // lower triangle; the Fisher matrix is 2 / noise times this
    double penalty = 0;        // of the radio errors
    double freedom = 1;        // complex degrees of freedom left in the residual
    double promised = 0;       // the evidence that the next step would bring

    const Model& model() const { return evaluation.model; }
    int paths() const { return evaluation.paths(); }
    double noise() const { return evaluation.misfit / freedom; }

    // The log of the posterior odds of this fit against another, with the noise level unknown.
    double evidence_over(const Fit& other) const {
        return freedom * std::log(other.evaluation.misfit / evaluation.misfit) + other.penalty - penalty;
    }

    // Of the unknowns, if the noise had unit variance.
    const Eigen::MatrixXd& covariance() const;

private:
    friend class Refiner;
    mutable Eigen::MatrixXd covariance_; // made on demand
    mutable bool has_covariance_ = false;
};

// The power of a path's gain over the variance of its magnitude.
double significance(const Path& path, const Eigen::MatrixXd& covariance, int index, double noise);

// Whether the paths cancel as a whole or, if asked, in any pair.
bool cancels(const Evaluation& at, bool pairs);
bool pair_cancels(const Evaluation& at, int p, int q);

class Refiner {
public:
    struct Effort {
        int steps;
        double tolerance; // stop where a step promises less evidence than this
        bool pairs_may_cancel;
    };

    // Evaluates `start` into `fit`, and refines it.
    void fit(const Observation& data, const Constraints& limits, const Model& start, Effort effort, Fit& fit);

    // Goes on refining.
    void resume(const Observation& data, const Constraints& limits, Effort effort, Fit& fit);

    long evaluations = 0;

private:
    void evaluate(const Observation& data, const Constraints& limits, Fit& fit);
    double solve_step(const Model& model, const Constraints& limits, double damping);

    NormalEquations equations_;
    Eigen::MatrixXd factor_;
    Eigen::VectorXd step_;
    Fit trial_;
};

} // namespace gr::multipath
