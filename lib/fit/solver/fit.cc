#include <gnuradio/multipath/fit/solver/fit.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// Limits on the work. Separate paths converge in three or four steps, and close ones in a dozen.
constexpr int kMostSteps = 30, kMostRejections = 5;

// In resolution cells. The outermost subcarrier or symbol then turns by 1.3 rad, beyond which the linear
// model of a signature says little.
constexpr double kLongestStep = 0.4;

// The constants below decide how soon a fit ends. They were chosen for few steps on ray-traced streets,
// where the values tried around them differed by under a tenth.

// The longest step is charged this many nats, or this share of the tolerance if that is more. With four nats
// the fit is quicker, but leaves more components that cancel.
constexpr double kLeastCharge = 1, kChargeShare = 0.3;
// A step of up to this many times the longest is shortened. For a longer one the charge is raised.
constexpr double kMostShortened = 2.5;
// A step gains about this share of what the one before it did, and a rejected one is tried again at this
// length.
constexpr double kConvergence = 0.3, kRetry = 0.35;

} // namespace

double overreach(const Observation& data, const Unknowns& unknowns, const std::vector<double>& step,
                 int size) {
    double delay = 0, doppler = 0;
    for (int p = 0; p < size; ++p) {
        delay = std::max(delay, std::abs(step[unknowns.delay(p)]));
        doppler = std::max(doppler, std::abs(step[unknowns.doppler(p)]));
    }
    return std::max(delay / data.delay_cell(), doppler / data.doppler_cell()) / kLongestStep;
}

void confine(const Region& region, Model& model) {
    for (Component& component : model.components) {
        component.delay = std::clamp(component.delay, region.delay.low, region.delay.high);
        component.doppler = std::clamp(component.doppler, region.doppler.low, region.doppler.high);
    }
}

// Solves for step_. `charge` is the squared error that the longest step costs each delay and Doppler. It
// restrains a weak component without slowing the strong ones.
Refiner::Promise Refiner::solve_step(const Problem& problem, const Model& model, double damping,
                                     double charge) {
    const Dense& matrix = equations_.matrix;
    const int size = equations_.size();
    bounded_.resize(2 * model.size());
    Bounded* next = bounded_.data();
    const auto bound = [&](int index, double of_charge, Range range, double value) {
        const double gradient = equations_.gradient(index), curvature = matrix(index, index);
        const bool pushes_out = (value <= range.low && gradient < 0) || (value >= range.high && gradient > 0);
        *next++ = {index, range.low - value, range.high - value, pushes_out || !(curvature > 0),
                   damping * curvature + of_charge};
    };
    const double on_delay = charge / std::pow(kLongestStep * problem.data->delay_cell(), 2),
                 on_doppler = charge / std::pow(kLongestStep * problem.data->doppler_cell(), 2);
    for (int p = 0; p < model.size(); ++p) {
        const Component& component = model.components[p];
        bound(equations_.unknowns.delay(p), on_delay, problem.region.delay, component.delay);
        bound(equations_.unknowns.doppler(p), on_doppler, problem.region.doppler, component.doppler);
    }

    // An unknown that would leave the region is held at its edge, and the others are solved again.
    std::vector<double>& fixed = scaled_;
    fixed.assign(size, 0);
    for (bool again = true; again;) {
        factor_.copy_lower(matrix);
        for (const Bounded& unknown : bounded_)
            for (int j = 0; fixed[unknown.index] != 0 && j < size; ++j)
                factor_(size, j) -= matrix.symmetric(unknown.index, j) * fixed[unknown.index];
        for (const Bounded& unknown : bounded_) {
            const int i = unknown.index;
            factor_(i, i) += unknown.added;
            if (unknown.held) {
                for (int j = 0; j < size; ++j)
                    factor_(i, j) = factor_(j, i) = 0;
                factor_(i, i) = 1, factor_(size, i) = fixed[i];
            }
        }
        factorise(factor_, size);
        solve(factor_, size, size, step_);

        Bounded* first_out = nullptr;
        double reach = 1;
        for (Bounded& unknown : bounded_) {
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

    // In the row of a free unknown, the matrix times the step is the gradient less what was added.
    double along = 0;
    for (int i = 0; i < size; ++i)
        along += step_[i] * equations_.gradient(i);
    double bend = along;
    for (const Bounded& unknown : bounded_) {
        const int i = unknown.index;
        if (!unknown.held)
            bend -= unknown.added * step_[i] * step_[i];
        else if (step_[i] != 0) {
            bend -= step_[i] * equations_.gradient(i);
            for (int j = 0; j < size; ++j)
                bend += step_[i] * matrix.symmetric(i, j) * step_[j];
        }
    }
    return {along + equations_.eliminated_fall(), bend + equations_.eliminated_fall()};
}

void Refiner::fit(const Problem& problem, const Model& start, double noise, double tolerance, Fit& fit) {
    fit.evaluation.model = start;
    fit.evaluation.solve_gains(*problem.data, problem.prior, noise);
    ++evaluations;
    refine(problem, tolerance, false, fit);
}

void Refiner::go_on(const Problem& problem, double tolerance, Fit& fit) {
    if (fit.promised > tolerance)
        refine(problem, tolerance, false, fit);
}

void Refiner::finish(const Problem& problem, double tolerance, Fit& fit) {
    if (!fit.has_curvature || fit.promised > tolerance)
        refine(problem, tolerance, true, fit);
}

void Refiner::refine(const Problem& problem, double tolerance, bool needs_curvature, Fit& fit) {
    const Observation& data = *problem.data;
    double noise = 0, cost = fit.cost(problem);
    const auto linearise = [&] {
        noise = fit.noise(problem);
        fit.evaluation.correlate(data, problem.prior);
        equations_.build(problem, fit.evaluation, noise);
    };
    linearise();
    // Marquardt's schedule: less damping after a step that kept its promise, and more after one that did not.
    const double least_nats = std::max(kLeastCharge, kChargeShare * tolerance);
    // Damping would hide the last of the way between close paths, so a fine fit begins with hardly any.
    double damping = tolerance < 0.1 ? 1e-7 : 1e-4, nats = least_nats, fraction = 1;
    Promise promise{};
    for (int step = 0, rejections = 0; rejections < kMostRejections; ++step) {
        if (rejections != 1) {
            promise = solve_step(problem, fit.model(), damping, nats * noise);
            double reach;
            while ((reach = overreach(data, equations_.unknowns, step_, fit.size())) > kMostShortened &&
                   nats < 1e12)
                promise = solve_step(problem, fit.model(), damping, (nats *= 2 * reach * reach) * noise);
            fraction = std::min(1.0, 1 / reach);
        }
        if (rejections == 1 || rejections > 2)
            fraction *= kRetry;
        fit.promised = fraction * (2 * promise.along - fraction * promise.bend) / noise;
        if (!(fit.promised > tolerance) || step >= kMostSteps)
            break;

        Model& moved = trial_.model = fit.model();
        scaled_ = step_;
        for (double& value : scaled_)
            value *= fraction;
        equations_.apply(scaled_, fraction, moved);
        confine(problem.region, moved);
        trial_.solve_gains(data, problem.prior, noise);
        ++evaluations;
        const double reached = problem.prior.cost(data, moved, trial_.misfit),
                     kept = (cost - reached) / fit.promised;
        if (kept > 0) {
            std::swap(fit.evaluation, trial_);
            cost = reached;
            fit.promised *= kConvergence;
            if (!needs_curvature && fit.promised < tolerance) {
                fit.has_curvature = false;
                return;
            }
            linearise();
            if (!rejections)
                damping = kept > 0.6 ? std::max(damping / 10, 1e-9) : kept > 0.25 ? damping : damping * 4;
            if (kept > 0.6)
                nats = std::max(least_nats, nats / 4);
            rejections = 0;
        } else {
            damping = std::max(damping * 10, 1e-3);
            ++rejections;
            fit.promised = 0;
        }
    }
    std::swap(fit.curvature, equations_.matrix);
    fit.has_curvature = true;
}

} // namespace gr::multipath
