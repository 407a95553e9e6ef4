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
    Complex total = 0;
    double energy = 0;
    for (int row = 0; row < rows; ++row) {
        const Sample* window = frame + plan.start(row);
        CVec row_total;
        Vec row_energy{};
        for (int i = 0; i < kFftSize; i += kLanes) {
            row_total = row_total + load(window + i);
            row_energy += norm(load(window + i));
        }
        total += sum(row_total);
        energy += sum(row_energy);
    }
    // Without a carrier offset the empty centre subcarrier keeps the signal out of the mean.
    const double offset = plan.carrier * kFftSize / 2;
    const double leak = std::min(1.25, 0.02 + offset * offset / 2);
    return std::norm(total) > 6 * leak * energy ? Sample(total / double(rows * kFftSize)) : Sample();
}

double refine_carrier(const Sample* frame, int rows, const WindowPlan& plan, Sample dc) {
    constexpr int kUsed = 8; // the end of a prefix, which echoes of the symbol before do not reach
    CVec repeat;
    const CVec offset = splat(dc);
    const auto add = [&](int start, int count) {
        for (int i = start; i < start + count; i += kLanes)
            add_product(repeat, load(frame + i + kFftSize) - offset, conj(load(frame + i) - offset));
    };
    add(plan.start(0) + kPrefix, kFftSize);
    for (int row = kSignalRow; row + 1 < rows; ++row)
        add(plan.start(row) + plan.lead - kUsed - 1, kUsed);
    return plan.carrier + std::arg(Complex(sum(repeat)) * unit_phasor(-plan.carrier * kFftSize)) / kFftSize;
}

double cut_windows(const Sample* frame, int rows, const WindowPlan& plan, Sample dc, Sample* windows) {
    Sample ramp[kFftSize], turned[kFftSize];
    for (int i = 0; i < kFftSize; ++i)
        ramp[i] = Sample(unit_phasor(-plan.carrier * i));
    double energy = 0;
    for (int row = 0; row < rows; ++row, windows += kFftSize) {
        const int start = plan.start(row);
        const Sample phasor(unit_phasor(-plan.carrier * (start - kFirstReference)));
        Vec row_energy{};
        for (int i = 0; i < kFftSize; ++i)
            turned[i] = (frame[start + i] - dc) * (ramp[i] * phasor);
        for (int i = 0; i < kFftSize; i += kLanes)
            row_energy += norm(load(turned + i));
        energy += sum(row_energy);
        std::rotate_copy(turned, turned + plan.origin(row), turned + kFftSize, windows);
    }
    return energy / (rows * kFftSize);
}

double measure_clock(const Sample* frame, int rows, double carrier) {
    // Samples 64 apart correlate only over the prefix. Each group of rows gives the harmonics of that
    // bump, and the right clock lines the groups up.
    constexpr int kGroup = 32, kWidth = 48, kHarmonics = 10;
    const Complex undo_carrier = unit_phasor(-carrier * kFftSize);
    std::vector<std::array<Complex, kHarmonics>> groups;
    for (int first = kSignalRow; first + kGroup <= rows - 2; first += kGroup) {
        CVec products[kWidth / kLanes];
        for (int row = first; row < first + kGroup; ++row) {
            const Sample* samples = frame + reference(row) - 2 * kPrefix;
            for (int v = 0; v < kWidth / kLanes; ++v)
                add_product(products[v], load(samples + v * kLanes + kFftSize),
                            conj(load(samples + v * kLanes)));
        }
        auto& harmonics = groups.emplace_back();
        for (int i = 0; i < kWidth; ++i) {
            const Complex step = unit_phasor(-2 * kPi * i / kWidth);
            Complex term = (Complex(products[i / kLanes].get(i % kLanes)) * undo_carrier).real();
            for (auto& harmonic : harmonics)
                harmonic += term *= step;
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
