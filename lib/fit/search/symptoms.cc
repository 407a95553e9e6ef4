#include <gnuradio/multipath/fit/frame/row_walks.h>
#include <gnuradio/multipath/fit/search/symptoms.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

// The time constants that are tried, in symbols. The shortest changes hardly more than the first row. Between
// two of them a decay loses 1% of its evidence. One of over half the frame is little more than a parabola,
// which any two close rays make.
constexpr double kShortestTime = 0.7, kTimeStep = 1.41, kLongestShare = 0.5;

// Fitted, in symbols. The slower a decay, the more it is like a street's own fading, so it must explain a
// share of the residual that grows with its time constant, up to all of it at this one. On ray-traced
// streets, that lowers the share of long frames which are fitted twice in vain from 19% to 0.5%.
constexpr double kFadingTime = 100;
// In thresholds. A walk that the frame shows anyway follows a decay of the phase. What that costs could buy
// only a few of the weakest components, so it is not worth a second fit.
constexpr double kLeftToWalk = 10;
// Of the greater part's evidence. A lesser part is left until it shows in the next fit.
constexpr double kLesserPart = 0.1;

// Of the evidence of the column that a notch changes most. Further out its tail takes over; see Notch.
constexpr double kNotchTail = 0.03;
// In units of the usual column's evidence. Noise exceeds this in one column of twenty.
constexpr double kColumnPrice = 3;

double dot(const std::vector<double>& a, const std::vector<double>& b) {
    return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

} // namespace

void Symptoms::watch(std::vector<int> around_dc, int notched) {
    around_dc_ = std::move(around_dc), notched_ = notched;
    guess_ = {}, guess_explains_ = 0, settles_ = false, notch_ = 0;
}

void Symptoms::look(const Problem& problem, const Fit& fit, const Proposal& proposal, double threshold) {
    if (!fit.size())
        return;
    const Observation& data = *problem.data;
    const Evaluation& at = fit.evaluation;
    const long rows = data.rows(), vectors = data.vectors();
    by_row_.assign(rows, 0), row_energy_.assign(rows, 0);
    by_column_.assign(vectors, {}), column_energy_.assign(vectors, Vec{});
    const CVec *fitted = at.fitted.data(), *residual = at.residual.data();
    for (int m = 0; m < data.antennas; ++m) {
        const Vec* weight = at.weights().data();
        for (long r = 0; r < rows; ++r) {
            CVec product, energy;
            for (long v = 0; v < vectors; ++v, ++fitted) {
                const CVec term = conj(*fitted) * *residual++;
                const Vec power = norm(*fitted) * *weight++;
                product = product + term, by_column_[v] = by_column_[v] + term;
                energy.re += power, column_energy_[v] += power;
            }
            const auto [along, both] = sum_both(product, energy);
            by_row_[r] += along, row_energy_[r] += both.real();
        }
    }
    const double noise = fit.noise(problem);
    // A transient's own rival lies at the strongest path's delay. An echo elsewhere may well outdo both.
    const double rival =
        proposal.evidence_at_strongest > 0 ? proposal.evidence_at_strongest : proposal.evidence;
    look_at_rows(problem, fit, noise, std::max(threshold, rival), threshold);
    look_at_columns(data, noise, std::max(threshold, proposal.evidence));
}

// Generalised least squares. The components give way to a line in the phase, which is a Doppler shift. A line
// in the level they must imitate, so it counts for the decay as it does for the rival.
Symptoms::Candidate Symptoms::best_decay(const Observation& data, const std::vector<double>& walk,
                                         double step, double noise, bool is_level, double least) {
    readings_ = walk;
    for (int r = 0; r < data.rows(); ++r)
        if (row_energy_[r] > 0)
            readings_[r] += (is_level ? by_row_[r].real() : by_row_[r].imag()) / row_energy_[r];
    const WalkFilter filter(data.time, row_energy_, step, noise);
    filter.whiten(line_ = data.time), filter.whiten(readings_);
    const double length = dot(line_, line_), slope = dot(readings_, line_) / length;
    Candidate best;
    if (!((dot(readings_, readings_) - !is_level * slope * slope * length) / 2 > least))
        return best;
    if (data.time != shapes_time_ || data.symbols != shapes_symbols_) {
        shapes_time_ = data.time, shapes_symbols_ = data.symbols, shapes_.clear();
        for (double time = kShortestTime; time <= kLongestShare * data.symbols; time *= kTimeStep) {
            auto& [decay, shape] = shapes_.emplace_back(Decay{1, std::log(time / Decay::kUsualTime)}, 0);
            for (int r = 0; r < data.rows(); ++r)
                shape.push_back(std::exp(-data.elapsed(r) / time));
        }
    }
    for (const auto& [decay, shape] : shapes_) {
        filter.whiten(shape_ = shape);
        const double shared = dot(shape_, line_), whole = dot(shape_, readings_),
                     energy = dot(shape_, shape_) + 1 / (Decay::kDeviations[0] * Decay::kDeviations[0]);
        const double along = whole - slope * shared, curvature = energy - shared * shared / length;
        const double size = is_level ? whole / energy : along / curvature;
        if (const double evidence = size * (is_level ? whole : along) / 2; evidence > best.evidence)
            best = {{size, decay.log_time, 0, 0, 1}, evidence, along * along / (2 * curvature)};
    }
    return best;
}

void Symptoms::look_at_rows(const Problem& problem, const Fit& fit, double noise, double rival,
                            double threshold) {
    const Observation& data = *problem.data;
    const Prior& prior = problem.prior;
    // What lies outside the Doppler range is the true noise, without the floor and the missing components.
    const double misfit = fit.evaluation.misfit,
                 inside = double(data.rows()) * data.columns() * data.antennas;
    const double white =
        kRoundingFloor + (data.outside > 0 && data.freedom > inside ? data.outside / (data.freedom - inside)
                                                                    : misfit / data.freedom);
    const double rest = data.outside > 0 ? (misfit - inside * white) / noise : 0;

    const auto find = [&](int order, const std::vector<double>& walk, double step, bool is_level) {
        const Candidate found =
            order == 2 ? Candidate{} : best_decay(data, walk, step, noise, is_level, rival / 2);
        return found.beyond_line * noise > threshold * white ? found : Candidate{};
    };
    const Candidate phase = find(prior.settling.phase, fit.model().phase, prior.walks.phase, false),
                    level = find(prior.settling.level, fit.model().level, prior.walks.level, true);
    const Candidate& greater = phase.evidence > level.evidence ? phase : level;
    const double evidence = phase.evidence + level.evidence;
    const bool is_followed = has_phase_noise_ && !(level.evidence > threshold) && !prior.settling.count();
    settles_ |= evidence > std::max({rival, rest * greater.decay.time() / kFadingTime,
                                     is_followed * kLeftToWalk * threshold});
    // Later rounds see only what the components have left of it.
    if (evidence * noise > guess_explains_) {
        const auto part = [&](const Candidate& of) {
            return of.evidence > kLesserPart * greater.evidence ? of.decay : Decay{};
        };
        guess_ = {part(phase), part(level)}, guess_explains_ = evidence * noise;
    }
}

// While other echoes are still missing, all columns have readings. So the usual one sets the price.
void Symptoms::look_at_columns(const Observation& data, double noise, double rival) {
    const auto evidence = [&](unsigned k) {
        const double energy = column_energy_[k / kLanes][k % kLanes];
        return energy > 0 ? std::norm(by_column_[k / kLanes].get(k % kLanes)) / (energy * noise) : 0;
    };
    double inner = 0, most = 0;
    for (int k : around_dc_)
        inner += evidence(k), most = std::max(most, evidence(k));
    if (!(inner > rival))
        return;
    double all = 0;
    for (int k = 0; k < data.columns(); ++k)
        all += evidence(k);
    const double price =
        kNotchTail * most +
        kColumnPrice * std::max(1.0, (all - inner) / double(data.columns() - around_dc_.size()));
    double worth = 0;
    for (int n = notched_; n < int(around_dc_.size()); ++n)
        if ((worth += evidence(around_dc_[n]) - price) > rival)
            rival = worth, notch_ = std::max(notch_, n + 1);
}

} // namespace gr::multipath
