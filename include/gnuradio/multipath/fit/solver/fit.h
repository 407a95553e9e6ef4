// Refines all components together: Levenberg-Marquardt on the cost, with the gains solved exactly at each
// step.
#pragma once

#include <gnuradio/multipath/fit/solver/normal_equations.h>

namespace gr::multipath {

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
    Dense curvature; // the matrix of NormalEquations, if `has_curvature`
    bool has_curvature = false;
    double promised = 0; // by how many nats the next step would lower the cost
};

// The longest move of a component's delay or Doppler in this step, over the longest that can be trusted.
double overreach(const Observation& data, const Unknowns& unknowns, const std::vector<double>& step,
                 int size);

// Brings components that have left the region back to its edge.
void confine(const Region& region, Model& model);

class Refiner {
public:
    // Evaluates `start` into `fit` and refines it, until the next step would gain less than `tolerance` nats.
    // `noise` is a guess, for the first solution of the gains.
    void fit(const Problem& problem, const Model& start, double noise, double tolerance, Fit& fit);

    void go_on(const Problem& problem, double tolerance, Fit& fit);
    // Goes on refining too, and leaves the fit ready for a Posterior.
    void finish(const Problem& problem, double tolerance, Fit& fit);

    long evaluations = 0;

private:
    // A step s is expected to lower the squared error by 2 along - bend.
    struct Promise {
        double along, bend;
    };
    struct Bounded {
        int index;
        double below, above; // the room to each edge of the region
        bool held;
        double added = 0; // to its diagonal element
    };
    void refine(const Problem& problem, double tolerance, bool needs_curvature, Fit& fit);
    Promise solve_step(const Problem& problem, const Model& model, double damping, double charge);

    NormalEquations equations_;
    Dense factor_;
    std::vector<Bounded> bounded_;
    std::vector<double> step_, scaled_;
    Evaluation trial_;
};

} // namespace gr::multipath
