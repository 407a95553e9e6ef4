#include <gnuradio/multipath/estimation/cholesky.h>
#include <gnuradio/multipath/estimation/fit.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// Limits on the work. Separate paths converge in three or four steps, and close ones in a dozen.
constexpr int kMostSteps = 30, kMostRejections = 5;

// In resolution cells. The outermost subcarrier or symbol then turns by 1.3 rad, beyond which the linear
// model of a signature says little.
constexpr double kLongestStep = 0.4;

double step_in_cells(const Observation& data, const Unknowns& unknowns, const Eigen::VectorXd& step,
                     int size) {
    double longest = 0;
    for (int p = 0; p < size; ++p)
        longest = std::max({longest, std::abs(step[unknowns.delay(p)]) / data.delay_cell(),
                            std::abs(step[unknowns.doppler(p)]) / data.doppler_cell()});
    return longest;
}

} // namespace

// Solves for step_, and returns by how much the squared error should fall.
double Refiner::solve_step(const Problem& problem, const Model& model, double damping, double noise) {
    const Eigen::VectorXd& gradient = equations_.gradient;
    struct Bounded {
        int index;
        double cell;
        double below, above; // the room to each edge of the region
        bool held;
    };
    std::vector<Bounded> bounded;
    bounded.reserve(2 * model.size());
    const auto bound = [&](int index, double cell, Range range, double value) {
        const bool pushes_out =
            (value <= range.low && gradient[index] < 0) || (value >= range.high && gradient[index] > 0);
        bounded.push_back({index, cell, range.low - value, range.high - value,
                           pushes_out || !(equations_.matrix(index, index) > 0)});
    };
    for (int p = 0; p < model.size(); ++p) {
        const Component& component = model.components[p];
        bound(equations_.unknowns.delay(p), problem.data->delay_cell(), problem.region.delay,
              component.delay);
        bound(equations_.unknowns.doppler(p), problem.data->doppler_cell(), problem.region.doppler,
              component.doppler);
    }

    // An unknown that would leave the region is held at its edge, and the others are solved again.
    Eigen::VectorXd fixed = Eigen::VectorXd::Zero(gradient.size());
    const auto symmetric = equations_.matrix.selfadjointView<Eigen::Lower>();
    for (bool again = true; again;) {
        factor_ = equations_.matrix;
        step_ = gradient;
        if (!fixed.isZero(0))
            step_.noalias() -= symmetric * fixed;
        for (const Bounded& unknown : bounded) {
            const int i = unknown.index;
            // The second term charges a nat for the longest step. It restrains a weak component without
            // slowing the strong ones.
            factor_(i, i) += damping * factor_(i, i) + noise / std::pow(kLongestStep * unknown.cell, 2);
            if (unknown.held) {
                factor_.row(i).setZero();
                factor_.col(i).setZero();
                factor_(i, i) = 1;
                step_[i] = fixed[i];
            }
        }
        factorise(factor_);
        solve(factor_, step_);

        Bounded* first_out = nullptr;
        double reach = 1;
        for (Bounded& unknown : bounded) {
            const double wanted = step_[unknown.index],
                         allowed = std::clamp(wanted, unknown.below, unknown.above);
            if (!unknown.held && allowed != wanted && allowed / wanted < reach)
                reach = allowed / wanted, first_out = &unknown;
        }
        if ((again = first_out)) {
            first_out->held = true;
            fixed[first_out->index] = reach * step_[first_out->index];
        }
    }
    return step_.dot(2 * gradient - symmetric * step_) + equations_.walk_fall;
}

void Refiner::fit(const Problem& problem, const Model& start, double noise, double tolerance, Fit& fit) {
    fit.evaluation.model = start;
    fit.evaluation.solve_gains(*problem.data, problem.prior, noise);
    ++evaluations;
    resume(problem, tolerance, fit);
}

void Refiner::resume(const Problem& problem, double tolerance, Fit& fit) {
    const Observation& data = *problem.data;
    double noise = 0, cost = 0;
    const auto linearise = [&] {
        noise = fit.noise(problem), cost = fit.cost(problem);
        fit.evaluation.correlate(data);
        equations_.build(data, fit.evaluation, problem.prior, noise);
    };
    linearise();
    // Marquardt's schedule: less damping after a step that kept its promise, and more after one that did not.
    double damping = 1e-5;
    for (int step = 0, rejections = 0; rejections < kMostRejections; ++step) {
        double fall = solve_step(problem, fit.model(), damping, noise);
        while (damping < 1e3 &&
               (fall < 0 || step_in_cells(data, equations_.unknowns, step_, fit.size()) > kLongestStep))
            fall = solve_step(problem, fit.model(), damping = std::max(8 * damping, 1e-4), noise);
        fit.promised = fall / noise;
        // Heavy damping hides how far there is to go.
        if (!(fit.promised > tolerance * (damping > 1e-3 && !rejections ? 0.1 : 1)) || step >= kMostSteps)
            break;

        Model& moved = trial_.model = fit.model();
        equations_.apply(step_, rejections > 1 ? 1.0 / (rejections * rejections) : 1, moved);
        for (Component& component : moved.components) {
            component.delay =
                std::clamp(component.delay, problem.region.delay.low, problem.region.delay.high);
            component.doppler =
                std::clamp(component.doppler, problem.region.doppler.low, problem.region.doppler.high);
        }
        trial_.solve_gains(data, problem.prior, noise);
        ++evaluations;
        const double kept = (cost - problem.prior.cost(data, moved, trial_.misfit)) / fit.promised;
        if (kept > 0) {
            std::swap(fit.evaluation, trial_);
            linearise();
            damping = kept > 0.6 ? std::max(damping / 10, 1e-9) : kept > 0.25 ? damping : damping * 4;
            rejections = 0;
        } else {
            damping = std::max(damping * 10, 1e-3);
            ++rejections;
            fit.promised = 0;
        }
    }
    fit.curvature = equations_.matrix;
}

} // namespace gr::multipath
