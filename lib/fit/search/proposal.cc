#include <gnuradio/multipath/fit/search/proposal.h>

#include <algorithm>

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

// The energy of the components whose main lobes reach this delay.
double energy_at(const Observation& data, const Model& model, double delay) {
    double power = 0;
    for (const Component& component : model.components)
        if (std::abs(component.delay - delay) < data.delay_cell())
            power += component.power();
    return power * data.cells;
}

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

// One step of Gauss-Jordan elimination on a whole symmetric matrix, whose last row is the gradient. Returns
// the squared error that this unknown explains.
double eliminate(Dense& matrix, int pivot) {
    const long last = matrix.rows() - 1, stride = matrix.stride();
    const double *own = matrix.column(pivot), inverse = own[pivot] > 0 ? 1 / own[pivot] : 0;
    for (double *column = matrix.column(0), *end = matrix.column(matrix.columns()); column < end;
         column += stride)
        if (const double factor = column[pivot] * inverse; column != own)
            for (long i = 0; i <= last; i += kDoubles)
                store(load(column + i) - load(own + i) * factor, column + i);
    return own[last] * own[last] * inverse;
}

} // namespace

void Proposer::lend_curvature(Fit& fit) const {
    if (!has_curvature_ || fit.has_curvature)
        return;
    const int known = normal_.unknowns.count(fit.size());
    fit.curvature.zero_lower(known, known);
    for (int j = 0; j < known; ++j)
        std::copy_n(normal_.matrix.column(j) + j, known - j, &fit.curvature(j, j));
    fit.has_curvature = true;
}

// Peaks are chosen one by one, and each is eliminated in turn, so that two never claim the same energy.
Proposal Proposer::propose(const Problem& problem, const Fit& fit, Scanner& scanner, const Wanted& wanted) {
    const double noise = fit.noise(problem);
    const std::vector<Peak> peaks =
        promising_peaks(*problem.data, fit, scanner, wanted.first_evidence * noise);
    Proposal proposal{fit.model(), 0};
    has_curvature_ = !peaks.empty();
    if (peaks.empty())
        return proposal;
    std::vector<Component> further;
    for (const Peak& peak : peaks)
        further.push_back({peak.delay, peak.doppler, {}, wanted.diffuse});
    wider_.widen(*problem.data, fit.evaluation, further);
    wider_.correlate(*problem.data, problem.prior);
    normal_.build_for_new_gains(problem, wider_, noise, fit.size(), rest_);

    const int width = 2 * problem.data->antennas, count = int(peaks.size());
    std::vector<bool> taken(count);
    for (double needed = wanted.first_evidence; proposal.model.size() < fit.size() + wanted.most;) {
        int choice = -1;
        Gains gains{};
        for (int c = 0; c < count; ++c) {
            if (taken[c])
                continue;
            block_.zero(width + 1, width);
            for (int j = 0; j < width; ++j) {
                std::copy_n(&rest_(c * width, c * width + j), width, block_.column(j));
                block_(width, j) = rest_(count * width, c * width + j);
            }
            double evidence = 0;
            for (int j = 0; j < width; ++j)
                evidence += eliminate(block_, j) / noise;
            if (!(evidence >= needed))
                continue;
            choice = c, needed = evidence;
            // Gauss-Jordan elimination has left the block diagonal.
            for (int j = 0; j < width; ++j)
                reinterpret_cast<double*>(gains.data())[j] =
                    block_(j, j) > 0 ? block_(width, j) / block_(j, j) : 0;
        }
        if (choice < 0)
            break;
        taken[choice] = true;
        proposal.least_share =
            std::min(proposal.least_share,
                     needed * noise / energy_at(*problem.data, fit.model(), peaks[choice].delay));
        if (const auto& known = fit.model().components;
            !known.empty() && std::abs(std::max_element(known.begin(), known.end(), weaker)->delay -
                                       peaks[choice].delay) < problem.data->delay_cell())
            proposal.evidence_at_strongest = std::max(proposal.evidence_at_strongest, needed);
        proposal.evidence = std::max(proposal.evidence, needed);
        needed = std::max(wanted.further_evidence, kSameRound * proposal.evidence);
        proposal.model.components.emplace_back(wider_.model.components[fit.size() + choice]).gains = gains;
        for (int j = 0; j < width; ++j)
            eliminate(rest_, choice * width + j);
    }
    return proposal;
}

} // namespace gr::multipath
