#include <gnuradio/multipath/phy/tone_search.h>

#include <fftw3.h>

#include <algorithm>

namespace gr::multipath {
namespace {

constexpr size_t kMostTones = 8;

// A tone's least power over the rest's. The strongest line that traffic makes is that of the short training
// field in identical frames of 480 samples without gaps: (160 / 480)^2 / 12, or -20 dB. This leaves 10 dB
// for a channel that favours the line.
constexpr double kLeastProminence = 0.1;

// A bin's least power over the floor. The Hann window gains 512 / 1.5, so the weakest tone has 34, or 20
// midway between two bins under a frame. Noise passes in one segment in 20,000.
constexpr float kLeastPeak = 16;

// What lies 50 dB below the strongest tone may be the error of that tone's own fit.
constexpr double kDynamicRange = 1e-5;

constexpr double kBin = 2 * kPi / kToneSegment;

struct alignas(64) Segment {
    Sample values[kToneSegment];

    fftwf_complex* data() { return reinterpret_cast<fftwf_complex*>(values); }
};

using Spectrum = std::array<float, kToneSegment>;

fftwf_plan plan() {
    static const fftwf_plan made = [] {
        Segment in, out;
        return fftwf_plan_dft_1d(kToneSegment, in.data(), out.data(), FFTW_FORWARD, FFTW_ESTIMATE);
    }();
    return made;
}

// Scaled so that a tone on a bin shows its own power.
Spectrum spectrum_of(const Sample* samples) {
    static const auto hann = [] {
        std::array<float, 2 * kToneSegment> made;
        for (int i = 0; i < kToneSegment; ++i)
            made[2 * i] = made[2 * i + 1] = float((1 - std::cos(kBin * i)) / kToneSegment);
        return made;
    }();
    static thread_local Segment in, out;
    const float* __restrict parts = reinterpret_cast<const float*>(samples);
    float* __restrict windowed = reinterpret_cast<float*>(in.values);
    for (int i = 0; i < 2 * kToneSegment; ++i)
        windowed[i] = parts[i] * hann[i];
    fftwf_execute_dft(plan(), in.data(), out.data());
    Spectrum powers;
    for (int i = 0; i < kToneSegment; i += kLanes) {
        const Vec power = norm(load(out.values + i));
        std::memcpy(&powers[i], &power, sizeof power);
    }
    return powers;
}

// The mean of the bins, with peaks clipped so that tones do not raise it.
float floor_of(const Spectrum& powers) {
    float mean = 1e36f;
    for (int round = 0; round < 3; ++round) {
        Vec total{};
        for (int i = 0; i < kToneSegment; i += kLanes)
            total += min(load(&powers[i]), splat(4 * mean));
        mean = sum(total) / kToneSegment;
    }
    return mean;
}

float peak_of(const Spectrum& powers) {
    Vec highest{};
    for (int i = 0; i < kToneSegment; i += kLanes)
        highest = max(highest, load(&powers[i]));
    float peak = 0;
    for (int lane = 0; lane < kLanes; ++lane)
        peak = std::max(peak, highest[lane]);
    return peak;
}

// Each segment is weighted by one over its floor squared, as is best for a weak tone.
Spectrum welch_spectrum(const Sample* samples, int count) {
    std::array<double, kToneSegment> totals{};
    double weights = 1e-300;
    for (int start = 0; start < count; start += kToneSegment) {
        const Spectrum powers = spectrum_of(samples + start);
        if (const double floor = floor_of(powers); floor > 0) {
            const double weight = 1 / (floor * floor);
            for (int i = 0; i < kToneSegment; ++i)
                totals[i] += weight * powers[i];
            weights += weight;
        }
    }
    Spectrum mean;
    for (int i = 0; i < kToneSegment; ++i)
        mean[i] = float(totals[i] * (1 / weights));
    return mean;
}

// A tone within a bin or two of DC looks like DC in one segment. But the segments' means then differ by more
// than their variances allow: |mean - common mean|^2 / variance averages 1 for noise.
bool mean_moves(const Sample* samples, int count) {
    constexpr double kMostScatter = 4; // leaves room for a channel that favours the centre
    Complex total = 0;
    double weights = 1e-300, squares = 0;
    const Sample reference = samples[count - 1]; // keeps a large DC from drowning the rest in rounding
    for (int start = 0; start < count; start += kToneSegment) {
        CVec parts;
        Vec energy{};
        for (int i = start; i < start + kToneSegment; i += kLanes) {
            const CVec value = load(samples + i) - splat(reference);
            parts = parts + value;
            energy += norm(value);
        }
        const Complex mean = Complex(sum(parts)) / double(kToneSegment);
        const double variance = (sum(energy) / kToneSegment - std::norm(mean)) / kToneSegment;
        if (variance > 0)
            total += mean / variance, squares += std::norm(mean) / variance, weights += 1 / variance;
    }
    return squares - std::norm(total) / weights > kMostScatter * count / kToneSegment;
}

// While the other tones are still in, they count as noise and hide the gaps. So each is fitted once more.
void fit_again(Sample* samples, int chunks, std::vector<ToneFit>& fits, double reach) {
    if (fits.size() < 2)
        return;
    for (ToneFit& fit : fits) {
        fit.add_to(samples, 1);
        fit = ToneFit(samples, chunks, fit.tone(), reach);
        fit.add_to(samples, -1);
    }
}

} // namespace

void plan_tone_search() {
    plan();
}

bool may_hold_tones(const Sample* samples, int count, int fresh) {
    const Sample* quietest = samples;
    float least = INFINITY;
    for (const Sample* segment = samples + count - fresh; segment < samples + count;
         segment += kToneSegment) {
        // Two chunks, where the window has half its height or more, stand for the segment.
        const float power = chunk_power(segment + 2 * kToneChunk) + chunk_power(segment + 5 * kToneChunk);
        if (power > 0 && power < least)
            least = power, quietest = segment;
    }
    Spectrum powers = spectrum_of(quietest);
    // The window spreads DC over three bins.
    const float centre = std::max({powers[0], powers[1], powers.back()});
    powers[0] = powers[1] = powers.back() = 0;
    const float threshold = kLeastPeak * floor_of(powers) + float(kDynamicRange) * centre;
    return peak_of(powers) > threshold || (centre > threshold && mean_moves(samples, count));
}

std::vector<ToneFit> take_out_tones(Sample* samples, int count) {
    std::vector<ToneFit> fits;
    while (fits.size() < kMostTones) {
        const Spectrum powers = welch_spectrum(samples, count);
        const float peak = peak_of(powers);
        if (!(peak > kLeastPeak * floor_of(powers)) ||
            (!fits.empty() && peak < kDynamicRange * fits[0].tone().power))
            break;
        const double bin = double(std::find(powers.begin(), powers.end(), peak) - powers.begin());
        ToneFit fit(samples, count / kToneChunk, {std::remainder(bin * kBin, 2 * kPi), peak}, 0.75 * kBin);
        if (!(fit.prominence() > kLeastProminence))
            break;
        fit.add_to(samples, -1);
        fits.push_back(std::move(fit));
    }
    fit_again(samples, count / kToneChunk, fits, kPi / count);
    return fits;
}

std::vector<ToneFit> take_out_tones(Sample* samples, int chunks, const std::vector<Tone>& known,
                                    double reach) {
    std::vector<ToneFit> fits;
    for (const Tone& tone : known)
        fits.emplace_back(samples, chunks, tone, reach).add_to(samples, -1);
    fit_again(samples, chunks, fits, reach);
    return fits;
}

} // namespace gr::multipath
