#include <gnuradio/multipath/phy/tone.h>
#include <gnuradio/multipath/phy/windows.h>

#include <algorithm>

namespace gr::multipath {
namespace {

constexpr int kFirstReference = 176;
constexpr int kMaxClockPpm = 80;

int reference(int row) {
    return kFirstReference + row * kSymbolSamples;
}

} // namespace

int WindowPlan::start(int row) const {
    return reference(row) - lead - int(std::lrint(clock_ppm * 1e-6 * kSymbolSamples * row));
}

int WindowPlan::origin(int row) const {
    // The first training symbol truly begins one prefix after its reference.
    return (reference(row) + (row == 0 ? kPrefix : 0) - start(row)) & (kFftSize - 1);
}

Sample measure_dc(const Sample* frame, int rows, const WindowPlan& plan) {
    // Summing the differences from one sample gives a stuck input's value exactly, so that nothing is left.
    const Sample first = frame[plan.start(0)];
    const Vec firsts = pairs_of(first.real(), first.imag());
    Complex total = Complex(first) * double(rows * kFftSize);
    double energy = 0;
    for (int row = 0; row < rows; ++row) {
        const float* window = parts_of(frame + plan.start(row));
        Vec totals[2] = {}, energies[2] = {};
        for (int v = 0; v < 2 * kFftSize / kLanes; ++v) {
            const Vec parts = load(window + v * kLanes);
            totals[v % 2] += parts - firsts, energies[v % 2] += parts * parts;
        }
        total += sum(deinterleave(totals[0], totals[1]));
        energy += sum(energies[0] + energies[1]);
    }
    // Without a carrier offset the empty centre subcarrier keeps the signal out of the mean.
    const double offset = plan.carrier * kFftSize / 2;
    const double leak = std::min(1.25, 0.02 + offset * offset / 2);
    return std::norm(total) > 6 * leak * energy ? Sample(total / double(rows * kFftSize)) : Sample();
}

void measure_turn(const Sample* frame, int rows, const WindowPlan& plan, Sample dc, CommonTurn& turn) {
    constexpr int kUsed = 8; // the end of a prefix, which echoes of the symbol before do not reach
    // Times the training's power. A louder prefix is another sender's, and counts the less the louder it is.
    constexpr float kLoudest = 4;
    CVec repeat;
    Vec energy{};
    const CVec offset = splat(dc);
    const auto add = [&](int start, int count, float most) {
        CVec own;
        Vec own_energy{};
        for (int i = start; i < start + count; i += kLanes) {
            const CVec earlier = load(frame + i) - offset, later = load(frame + i + kFftSize) - offset;
            add_product(own, later, conj(earlier));
            own_energy += norm(earlier) + norm(later);
        }
        const float total = sum(own_energy), share = total > most ? most / total : 1;
        repeat = repeat + own * splat(share * share), energy += own_energy * (share * share);
    };
    add(plan.start(0) + kPrefix, kFftSize, HUGE_VALF);
    const float most = kLoudest * sum(energy) * kUsed / kFftSize;
    for (int row = kSignalRow; row + 1 < rows; ++row)
        add(plan.start(row) + plan.lead - kUsed - 1, kUsed, most);
    turn.add(sum(repeat), sum(energy));
}

double refine_carrier(const WindowPlan& plan, const CommonTurn& turn) {
    return plan.carrier + std::arg(turn.direction() * unit_phasor(-plan.carrier * kFftSize)) / kFftSize;
}

double cut_windows(const Sample* frame, int rows, const WindowPlan& plan, Sample dc, Sample* windows,
                   int stride) {
    // A sample (a, b) times a phasor (c, s) is (a, b) (c, c) + (b, a) (-s, s), lane by lane. The ramp stands
    // twice, so that a vector may run over its end.
    constexpr int kParts = 2 * kFftSize;
    float cosines[2 * kParts], sines[2 * kParts];
    Vec places;
    for (int lane = 0; lane < kLanes; ++lane)
        places[lane] = float(lane / 2);
    for (int i = 0; i < kParts; i += kLanes) {
        const CVec ramp = unit_phasor(float(-plan.carrier) * (places + float(i / 2)));
        for (int copy : {i, i + kParts})
            store(ramp.re, cosines + copy), store(ramp.im * pairs_of(-1, 1), sines + copy);
    }
    const Vec offset = pairs_of(dc.real(), dc.imag());
    double energy = 0;
    for (int row = 0; row < rows; ++row, windows += stride) {
        const int start = plan.start(row), origin = 2 * plan.origin(row);
        const Sample phasor(unit_phasor(-plan.carrier * (start - kFirstReference)));
        const Vec cosine = splat(phasor.real()), sine = phasor.imag() * pairs_of(-1, 1);
        const float* parts = parts_of(frame + start);
        float seam[2 * kLanes]; // the window's end, followed by its start
        store(load(parts + kParts - kLanes), seam), store(load(parts), seam + kLanes);
        Vec row_energy{};
        for (int i = 0; i < kParts; i += kLanes) {
            const int from = (origin + i) & (kParts - 1), beyond = from - (kParts - kLanes);
            const Vec sample = load(beyond > 0 ? seam + beyond : parts + from) - offset;
            const Vec ramped = sample * load(cosines + from) + swap_pairs(sample) * load(sines + from);
            store(ramped * cosine + swap_pairs(ramped) * sine, parts_of(windows) + i);
            row_energy += sample * sample;
        }
        energy += sum(row_energy);
    }
    return energy / (rows * kFftSize);
}

double measure_clock(const Streams& frame, int rows, double carrier) {
    // Samples 64 apart correlate only over the prefix. Each group of rows gives the harmonics of that
    // bump, and the right clock lines the groups up.
    constexpr int kGroup = 32, kWidth = 48, kHarmonics = 10;
    const Complex undo_carrier = unit_phasor(-carrier * kFftSize);
    std::vector<std::array<Complex, kHarmonics>> groups((rows - 2 - kSignalRow) / kGroup);
    for (const Sample* antenna : frame) {
        // Each antenna counts at unit power, whatever its gain.
        const Complex factor = undo_carrier / (chunk_power(antenna + reference(1)) + 1e-30);
        for (int group = 0; group < int(groups.size()); ++group) {
            CVec products[kWidth / kLanes];
            for (int row = 0; row < kGroup; ++row) {
                const Sample* samples = antenna + reference(kSignalRow + group * kGroup + row) - 2 * kPrefix;
                for (int v = 0; v < kWidth / kLanes; ++v)
                    add_product(products[v], load(samples + v * kLanes + kFftSize),
                                conj(load(samples + v * kLanes)));
            }
            for (int i = 0; i < kWidth; ++i) {
                const Complex step = unit_phasor(-2 * kPi * i / kWidth);
                Complex term = (Complex(products[i / kLanes].get(i % kLanes)) * factor).real();
                for (auto& harmonic : groups[group])
                    harmonic += term *= step;
            }
        }
    }

    double best = 0, best_score = 0;
    for (int ppm = -kMaxClockPpm; ppm <= kMaxClockPpm; ppm += 2) {
        double score = 0;
        for (int h = 0; h < kHarmonics; ++h) {
            const Complex step =
                unit_phasor(2 * kPi * (h + 1) / kWidth * ppm * 1e-6 * kSymbolSamples * kGroup);
            Complex total = 0;
            for (const auto& harmonics : groups)
                total = total * step + harmonics[h];
            score += std::norm(total);
        }
        if (score > best_score)
            best_score = score, best = ppm;
    }
    return best;
}

} // namespace gr::multipath
