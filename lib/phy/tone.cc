#include <gnuradio/multipath/phy/tone.h>

#include <algorithm>
#include <limits>

namespace gr::multipath {
namespace {

constexpr double kMissing = std::numeric_limits<double>::infinity();

// The walk's variance per sample, over the tone's power. A linewidth of B Hz gives 2 pi B / sample rate, so
// these reach 160 Hz at 10 MS/s. A faster walk would take whole subcarriers out of the frames.
constexpr double kSteps[] = {0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4};
// In nats: what a faster walk must gain. Twice the gain is chi-squared at most, so this is its 5% level.
constexpr double kStepPrice = 2;

// In radians: a tone that turns less leaves under -50 dB of itself if it is taken for DC.
constexpr double kLeastTurn = 0.01;
// In nats: 4.5 standard deviations of the frequency.
constexpr double kLeastTurnEvidence = 10;

// Rounding leaves this share of a chunk's power uncertain.
constexpr double kRounding = 1e-6;

// The periodogram's grid has this many points to a resolution cell, so a peak loses at most 15% on it.
constexpr int kOversampling = 4;
constexpr double kGridLoss = 0.85;

Vec lane_numbers() {
    Vec numbers;
    for (int lane = 0; lane < kLanes; ++lane)
        numbers[lane] = float(lane);
    return numbers;
}

struct Peak {
    double turn, power;
};

// Newton's method on |S|^2, where S(turn) = sum of terms[i] exp(-j turn i). It moves at most `reach` a step.
Peak climb(const std::vector<Complex>& terms, double turn, double reach) {
    double power = 0;
    for (int round = 0; round < 3; ++round) {
        const Complex step = unit_phasor(-turn);
        Complex phasor = 1, total = 0, first = 0, second = 0;
        for (size_t i = 0; i < terms.size(); ++i, phasor *= step) {
            const Complex term = terms[i] * phasor;
            total += term, first += term * double(i), second += term * double(i * i);
        }
        power = std::norm(total);
        const double curvature = (second * std::conj(total)).real() - std::norm(first);
        if (!(curvature > 0))
            break;
        turn += std::clamp((first * std::conj(total)).imag() / curvature, -reach, reach);
    }
    return {turn, power};
}

} // namespace

ToneChunk::ToneChunk(double frequency) {
    for (int i = 0; i < kToneChunk; ++i)
        wave_[i / kLanes].set(i % kLanes, Sample(unit_phasor(frequency * i)));
}

Sample ToneChunk::mean(const Sample* samples) const {
    CVec total;
    for (int i = 0; i < kToneChunk; i += kLanes)
        add_product(total, load(samples + i), conj(wave_[i / kLanes]));
    return sum(total) / float(kToneChunk);
}

void ToneChunk::add_to(Sample* samples, Sample first, Sample slope) const {
    for (int i = 0; i < kToneChunk; i += kLanes) {
        CVec value = load(samples + i);
        add_product(value, splat(first) + splat(slope) * (lane_numbers() + float(i)), wave_[i / kLanes]);
        store(value, samples + i);
    }
}

float chunk_power(const Sample* samples) {
    Vec energy{};
    for (int i = 0; i < 2 * kToneChunk; i += kLanes) {
        const Vec parts = load(reinterpret_cast<const float*>(samples) + i);
        energy += parts * parts;
    }
    return sum(energy) / kToneChunk;
}

void ToneFilter::update(Complex error, double white_variance) {
    variance += step;
    const double gain = variance / (variance + density * white_variance + 1e-300);
    amplitude += gain * error;
    variance *= 1 - gain;
}

ToneFit::ToneFit(const Sample* samples, int chunks, Tone guess, double reach)
    : tone_(guess), means_(chunks), amplitudes_(chunks), variances_(chunks) {
    const auto measure = [&] {
        const ToneChunk wave(tone_.frequency);
        const Complex step = unit_phasor(-tone_.frequency * kToneChunk);
        Complex phasor = 1;
        for (int i = 0; i < chunks; ++i, phasor *= step) {
            const double power = chunk_power(samples + i * kToneChunk);
            means_[i] = Complex(wave.mean(samples + i * kToneChunk)) * phasor;
            const double rest = std::max(power - std::norm(means_[i]), kRounding * power);
            variances_[i] = power > 0 ? rest / kToneChunk : kMissing;
        }
    };
    measure();
    find_frequency(reach);
    measure();

    Complex total = 0;
    double weight = 1e-300;
    int measured = 0;
    for (int i = 0; i < chunks; ++i) {
        total += means_[i] / variances_[i];
        weight += 1 / variances_[i];
        measured += variances_[i] < kMissing;
    }
    tone_.power = std::norm(total / weight);
    prominence_ = tone_.power * weight / (std::max(measured, 1) * kToneChunk);
    // A tone that turns by t radians over the stretch differs from DC by the share t^2 / 12 of its energy.
    const double turn = tone_.frequency * kToneChunk * chunks;
    tone_.is_dc = std::abs(turn) < kLeastTurn || tone_.power * weight * turn * turn / 12 < kLeastTurnEvidence;
    first_ = {total / weight, tone_.power, 0, measure_density()};
    smooth();
}

// The differences between the means hold little of the tone. They are taken two chunks apart, since an OFDM
// symbol outlasts one chunk.
double ToneFit::measure_density() const {
    double change = 0, white_change = 1e-300;
    for (size_t i = 2; i < means_.size(); ++i)
        if (const double white = variances_[i] + variances_[i - 2]; white < kMissing)
            change += std::norm(means_[i] - means_[i - 2]), white_change += white;
    // The chunk's sidelobes let about 1% of a frame into the guard band.
    return std::max(change / white_change, 0.01);
}

// Quiet gaps far apart give the periodogram many peaks of nearly one height. So the peak is chosen with
// weights that let the frames between them count too, and only then refined with the true weights.
void ToneFit::find_frequency(double reach) {
    const size_t chunks = means_.size();
    std::vector<Complex> terms(chunks);
    for (size_t i = 0; i < chunks; ++i)
        terms[i] = means_[i] / (variances_[i] + tone_.power / kToneChunk);
    const double spacing = 2 * kPi / double(kOversampling * chunks);
    const int half = int(reach * kToneChunk / spacing) + 1;
    std::vector<Complex> steps(2 * half + 1), totals(steps.size());
    for (int point = -half; point <= half; ++point)
        steps[point + half] = unit_phasor(point * spacing);
    for (const Complex& term : terms)
        for (size_t point = 0; point < steps.size(); ++point)
            totals[point] = totals[point] * steps[point] + term;

    double highest = 0;
    for (const Complex& total : totals)
        highest = std::max(highest, std::norm(total));
    Peak best{0, 0};
    for (int point = 0; point <= 2 * half; ++point) {
        const double power = std::norm(totals[point]);
        if (power > kGridLoss * highest && power >= std::norm(totals[std::max(point - 1, 0)]) &&
            power >= std::norm(totals[std::min(point + 1, 2 * half)]))
            if (const Peak peak = climb(terms, (point - half) * spacing, spacing / 2);
                peak.power > best.power)
                best = peak;
    }
    for (size_t i = 0; i < chunks; ++i)
        terms[i] = means_[i] / variances_[i];
    tone_.frequency += climb(terms, best.turn, spacing / 8).turn / kToneChunk;
}

// Returns minus the log-likelihood: the sum of log(s) + |innovation|^2 / s, where s is its variance.
double ToneFit::run_filter(double step, std::vector<ToneFilter>* states) const {
    ToneFilter filter = first_;
    filter.step = step;
    double cost = 0;
    for (size_t i = 0; i < means_.size(); ++i) {
        const Complex error = means_[i] - filter.amplitude;
        if (const double noise = filter.density * variances_[i]; noise < kMissing) {
            const double spread = filter.variance + step + noise;
            cost += std::log(float(spread / noise)) + std::norm(error) / spread;
        }
        filter.update(error, variances_[i]);
        if (states)
            states->push_back(filter);
    }
    return cost;
}

void ToneFit::smooth() {
    double best = 0, least = kMissing;
    for (double relative : kSteps) {
        const double step = relative * kToneChunk * tone_.power;
        if (const double cost = run_filter(step, nullptr); cost < least - kStepPrice)
            least = cost, best = step;
    }
    std::vector<ToneFilter> states;
    states.reserve(means_.size());
    run_filter(best, &states);
    last_ = states.back();
    tone_.wanders = best > 0;
    Complex later = last_.amplitude;
    double energy = 0;
    for (size_t i = states.size(); i--;) {
        const double gain = best > 0 ? states[i].variance / (states[i].variance + best) : 1;
        later = amplitudes_[i] = states[i].amplitude + gain * (later - states[i].amplitude);
        energy += std::norm(later);
    }
    tone_.power = energy / double(states.size());
}

ToneFilter ToneFit::filter() const {
    ToneFilter filter = last_;
    filter.amplitude *= unit_phasor(tone_.frequency * kToneChunk * double(means_.size()));
    return filter;
}

void ToneFit::add_to(Sample* samples, float sign) const {
    const ToneChunk wave(tone_.frequency);
    const Complex step = unit_phasor(tone_.frequency * kToneChunk);
    Complex phasor = sign;
    for (size_t i = 0, last = amplitudes_.size() - 1; i <= last; ++i, phasor *= step) {
        const Complex rise = (amplitudes_[std::min(i + 1, last)] - amplitudes_[i ? i - 1 : 0]) / 2.;
        wave.add_to(samples + i * kToneChunk, Sample((amplitudes_[i] - rise / 2.) * phasor),
                    Sample(rise * phasor / double(kToneChunk)));
    }
}

} // namespace gr::multipath
