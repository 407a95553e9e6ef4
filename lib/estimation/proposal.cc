#include <gnuradio/multipath/estimation/cholesky.h>
#include <gnuradio/multipath/estimation/proposal.h>

#include <Eigen/Cholesky>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

// On streets, a round seldom adds more than four components, and ten peaks fit no better than six.
constexpr size_t kPeaks = 6;

// A path that hides in another's main lobe leaves the other's second derivative in the residual. That peaks
// 0.7 cells to either side, with over 0.4 of its energy. These limits let such a peak be scored, and spare
// the work for the peaks of noise elsewhere.
constexpr double kLeastShown = 0.3, kNearInCells = 1.5;

// The first sidelobe of a peak is at -13 dB, so what is within 10 dB of the highest is not its sidelobe.
constexpr double kSameRound = 0.1;

std::vector<Peak> promising_peaks(const Observation& data, const Fit& fit, Scanner& scanner,
                                  double least_energy) {
    std::vector<Peak> peaks = scanner.scan(data, fit.evaluation, kPeaks, kLeastShown * least_energy);
    const double needed = peaks.empty() ? 0 : std::max(least_energy, kSameRound * peaks[0].energy);
    const auto falls_short = [&](const Peak& peak) {
        const auto is_near = [&](const Component& component) {
            return std::abs(peak.delay - component.delay) < kNearInCells * data.delay_cell() &&
                   std::abs(peak.doppler - component.doppler) < kNearInCells * data.doppler_cell();
        };
        const auto& known = fit.model().components;
        return peak.energy < needed * (std::any_of(known.begin(), known.end(), is_near) ? kLeastShown : 1);
    };
    peaks.erase(std::remove_if(peaks.begin(), peaks.end(), falls_short), peaks.end());
    return peaks;
}

} // namespace

// The matrix for the gains of wider_'s new components, with their gradient as a last row and column.
Eigen::MatrixXd Proposer::equations_of_peaks(const Problem& problem, const Fit& fit, double noise) {
    const Observation& data = *problem.data;
    wider_.keep_gains(data);
    wider_.correlate(data);
    equations_.build(data, wider_, problem.prior, noise);

    const Unknowns& unknowns = equations_.unknowns;
    const int known = unknowns.count(fit.size());
    std::vector<int> kept(known);
    std::iota(kept.begin(), kept.end(), 0);
    for (int p = fit.size(); p < wider_.size(); ++p)
        for (int i = unknowns.gain(p); i < unknowns.count(p + 1); ++i) {
            kept.push_back(i);
            // A gain of zero has the least variance, but a new component may take the most.
            const Component& peak = wider_.model.components[p];
            equations_.matrix(i, i) += noise / problem.prior.most_variance(peak) -
                                       noise / problem.prior.gain_variance(peak, data.antennas);
        }
    const int size = int(kept.size());
    Eigen::MatrixXd system = Eigen::MatrixXd::Zero(size + 1, size + 1);
    for (int j = 0; j < size; ++j) {
        for (int i = j; i < size; ++i)
            system(i, j) = equations_.matrix(kept[i], kept[j]);
        system(size, j) = equations_.gradient[kept[j]];
    }
    factorise(system, known);
    return system.bottomRightCorner(size + 1 - known, size + 1 - known).selfadjointView<Eigen::Lower>();
}

// Peaks are chosen one by one, and each is eliminated in turn, so that two never claim the same energy.
Proposal Proposer::propose(const Problem& problem, const Fit& fit, Scanner& scanner, const Wanted& wanted) {
    const double noise = fit.noise(problem);
    const std::vector<Peak> peaks =
        promising_peaks(*problem.data, fit, scanner, wanted.first_evidence * noise);
    Proposal proposal{fit.model(), 0};
    if (peaks.empty())
        return proposal;
    wider_.model = fit.model();
    for (const Peak& peak : peaks)
        wider_.model.components.push_back({peak.delay, peak.doppler, {}, wanted.faint});
    Eigen::MatrixXd rest = equations_of_peaks(problem, fit, noise);

    const int width = 2 * problem.data->antennas, count = int(peaks.size());
    std::vector<bool> taken(count);
    for (double needed = wanted.first_evidence; proposal.model.size() < fit.size() + wanted.most;) {
        int choice = -1;
        ComponentVector gains;
        for (int c = 0; c < count; ++c) {
            const ComponentVector gradient = rest.col(count * width).segment(c * width, width);
            const ComponentVector solution =
                ComponentMatrix(rest.block(c * width, c * width, width, width)).ldlt().solve(gradient);
            if (const double evidence = gradient.dot(solution) / noise; !taken[c] && evidence >= needed)
                choice = c, needed = evidence, gains = solution;
        }
        if (choice < 0)
            break;
        taken[choice] = true;
        proposal.evidence = std::max(proposal.evidence, needed);
        needed = std::max(wanted.further_evidence, kSameRound * proposal.evidence);
        Component& added =
            proposal.model.components.emplace_back(wider_.model.components[fit.size() + choice]);
        for (int m = 0; m < problem.data->antennas; ++m)
            added.gains[m] = {gains[2 * m], gains[2 * m + 1]};
        const Eigen::MatrixXd columns = rest.middleCols(choice * width, width);
        rest -= columns *
                ComponentMatrix(columns.middleRows(choice * width, width)).ldlt().solve(columns.transpose());
    }
    return proposal;
}

} // namespace gr::multipath
