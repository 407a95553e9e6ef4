#include <gnuradio/multipath/estimation/cholesky.h>
#include <gnuradio/multipath/estimation/fit.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

constexpr double kLeastDamping = 1e-9;
constexpr int kMostRejections = 5;
constexpr double kLongestStep = 0.4; // of a resolution cell; the linear model holds no further

double sum_of_energies(const Evaluation& at, const std::vector<int>& members) {
    double total = 0;
    for (int p : members)
        total += std::norm(at.model.paths[p].gain) * at.moments(p, p)[0][0].real();
    return total;
}

bool members_cancel(const Evaluation& at, const std::vector<int>& members) {
    return at.energy(members) < kCancelling * sum_of_energies(at, members);
}

double step_in_cells(const Observation& data, const Eigen::VectorXd& step, int paths) {
    double longest = 0;
    for (int p = 0; p < paths; ++p)
        longest = std::max({longest, std::abs(step[kUnknownsPerPath * p + kDelay]) * data.span,
                            std::abs(step[kUnknownsPerPath * p + kDoppler]) * data.rows});
    return longest / (2 * kPi);
}

} // namespace

const Eigen::MatrixXd& Fit::covariance() const {
    if (!has_covariance_) {
        factorise(covariance_ = curvature);
        const Eigen::MatrixXd inverse = invert_factor(covariance_);
        covariance_.noalias() = 0.5 * inverse.transpose() * inverse;
        has_covariance_ = true;
    }
    return covariance_;
}

double significance(const Path& path, const Eigen::MatrixXd& covariance, int index, double noise) {
    const Eigen::Vector2d gain(path.gain.real(), path.gain.imag());
    const int first = kUnknownsPerPath * index;
    const double power = gain.squaredNorm();
    return power * power / (noise * gain.dot(covariance.block<2, 2>(first, first) * gain) + 1e-200);
}

bool pair_cancels(const Evaluation& at, int p, int q) {
    return members_cancel(at, {p, q});
}

bool cancels(const Evaluation& at, bool pairs) {
    std::vector<int> all(at.paths());
    std::iota(all.begin(), all.end(), 0);
    for (int p = 0; pairs && p < at.paths(); ++p)
        for (int q = 0; q < p; ++q)
            if (pair_cancels(at, p, q))
                return true;
    return members_cancel(at, all);
}

void Refiner::evaluate(const Observation& data, const Constraints& limits, Fit& fit) {
    ++evaluations;
    fit.evaluation.run(data, limits.radio.has_value());
    fit.penalty = limits.radio ? radio_penalty(fit.model(), data.rows, *limits.radio) : 0;
}

// Solves for step_, and returns by how much the squared error should fall.
double Refiner::solve_step(const Model& model, const Constraints& limits, double damping) {
    const int size = int(equations_.gradient.size());
    const Eigen::VectorXd& gradient = equations_.gradient;
    struct Bounded {
        int index;
        double below, above; // the room to each edge of the range
        bool held;
    };
    std::vector<Bounded> bounded;
    bounded.reserve(2 * model.paths.size());
    for (const Path& path : model.paths) {
        const int first = int(bounded.size()) / 2 * kUnknownsPerPath;
        bounded.push_back(
            {first + kDelay, limits.delay.low - path.delay, limits.delay.high - path.delay, false});
        bounded.push_back(
            {first + kDoppler, limits.doppler.low - path.doppler, limits.doppler.high - path.doppler, false});
    }
    for (Bounded& unknown : bounded)
        unknown.held = (unknown.below >= 0 && gradient[unknown.index] < 0) ||
                       (unknown.above <= 0 && gradient[unknown.index] > 0) ||
                       !(equations_.matrix(unknown.index, unknown.index) > 0);

    // An unknown that would leave its range is held at the edge, and the others are solved again.
    Eigen::VectorXd fixed = Eigen::VectorXd::Zero(size);
    const auto symmetric = equations_.matrix.selfadjointView<Eigen::Lower>();
    for (bool again = true; again;) {
        factor_ = equations_.matrix;
        step_ = gradient;
        if (!fixed.isZero(0))
            step_.noalias() -= symmetric * fixed;
        for (const Bounded& unknown : bounded) {
            const int i = unknown.index;
            factor_(i, i) *= 1 + damping;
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

void Refiner::fit(const Observation& data, const Constraints& limits, const Model& start, Effort effort,
                  Fit& fit) {
    fit.evaluation.model = start;
    evaluate(data, limits, fit);
    fit.freedom = data.cells;
    resume(data, limits, effort, fit);
}

void Refiner::resume(const Observation& data, const Constraints& limits, Effort effort, Fit& fit) {
    fit.promised = 0;
    fit.has_covariance_ = false;
    if (!fit.paths()) {
        fit.curvature.resize(0, 0);
        return;
    }
    const auto linearise = [&] {
        equations_.build(data, fit.evaluation, limits.radio, fit.noise());
        fit.freedom =
            std::max(1.0, data.cells - (double(equations_.gradient.size()) + equations_.walk_freedom) / 2);
    };
    linearise();
    double damping = 1e-5;
    for (int step = 0, rejections = 0; rejections < kMostRejections; ++step) {
        double fall = solve_step(fit.model(), limits, damping);
        while (damping < 1e3 && (fall < 0 || step_in_cells(data, step_, fit.paths()) > kLongestStep))
            fall = solve_step(fit.model(), limits, damping = std::max(8 * damping, 1e-4));
        const double promised = fall / fit.noise();
        // Damping hides how far there is to go.
        if (!(promised > effort.tolerance * (damping > 1e-3 && !rejections ? 0.1 : 1)) ||
            step >= effort.steps) {
            fit.promised = promised;
            break;
        }

        Model& moved = trial_.evaluation.model = fit.model();
        equations_.apply(step_, rejections > 1 ? 1.0 / (rejections * rejections) : 1, moved);
        for (Path& path : moved.paths) {
            path.delay = std::clamp(path.delay, limits.delay.low, limits.delay.high);
            path.doppler = std::clamp(path.doppler, limits.doppler.low, limits.doppler.high);
        }
        evaluate(data, limits, trial_);
        trial_.freedom = fit.freedom;
        const bool pairs = !effort.pairs_may_cancel;
        const double share = (fit.evaluation.misfit - trial_.evaluation.misfit) / fall +
                             (fit.penalty - trial_.penalty) / promised;
        if (share > 0 && (!cancels(trial_.evaluation, pairs) || cancels(fit.evaluation, pairs))) {
            std::swap(fit.evaluation, trial_.evaluation);
            fit.penalty = trial_.penalty;
            linearise();
            damping = share > 0.6    ? std::max(damping / 10, kLeastDamping)
                      : share > 0.25 ? damping
                                     : damping * 4;
            rejections = 0;
        } else {
            damping = std::max(damping * 10, 1e-3);
            ++rejections;
        }
    }
    fit.curvature = equations_.matrix;
}

} // namespace gr::multipath
