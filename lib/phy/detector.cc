#include <gnuradio/multipath/phy/detector.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// Noise scores 1/128 on average, and a field at 0 dB SNR scores 1/4.
constexpr float kShortThreshold = 0.085f;
// The prefixes of ordinary symbols score up to 1/9 at this lag, on any number of antennas.
constexpr float kLongThreshold = 0.45f;

// Above 0 dB an antenna's score is nearly flat over the field, and another's noise would move the mean's
// peak.
constexpr float kClearScore = 0.25f;

// In blocks.
constexpr int kLongLag = 4;
constexpr int kLongAfterShort = 10;
constexpr int kEarlier = 10;
constexpr int kPeakRadius = 3;

bool is_peak(const float* score) {
    return *score > 0 && std::max_element(score - kPeakRadius, score + kPeakRadius + 1) == score;
}

// A window's correlation coefficient, and by how much it differs from that of an earlier window.
struct Correlation {
    CVec now, change;

    Vec score(float threshold) const {
        return min(norm(now), 2 * norm(change)) > threshold ? norm(now) : Vec{};
    }
};

template <typename Field> Correlation correlation_at(const Field& field, int at) {
    const CVec now{load(&field.window_re[at]), load(&field.window_im[at])};
    const CVec earlier{load(&field.window_re[at - kEarlier]), load(&field.window_im[at - kEarlier])};
    const Vec inverse = load(&field.inverse_power[at]);
    return {now * inverse, (now - earlier) * inverse};
}

} // namespace

// The samples stay interleaved, and the lanes of kLanes blocks are summed at once.
void Detector::Antenna::sum_blocks(const Sample* samples, int blocks) {
    const Vec real_lanes = pairs_of(1, 0), imaginary_lanes = pairs_of(0, 1), conjugate = pairs_of(1, -1);
    for (int first = 0; first < blocks; first += kLanes) {
        Square real, imaginary, energy, short_re, short_im, long_re, long_im;
        for (int i = 0; i < kLanes; ++i) {
            const float* parts = parts_of(samples + std::min(first + i, blocks - 1) * kBlock);
            Vec total{}, squares{}, short_along{}, short_across{}, long_along{}, long_across{};
            for (int part = 0; part < 2 * kBlock; part += kLanes) {
                const Vec now = load(parts + part), swapped = swap_pairs(now);
                const Vec short_ago = load(parts + part - 2 * kBlock);
                const Vec long_ago = load(parts + part - 2 * kLongLag * kBlock);
                total += now, squares += now * now;
                short_along += now * short_ago, short_across += swapped * short_ago;
                long_along += now * long_ago, long_across += swapped * long_ago;
            }
            real[i] = total * real_lanes, imaginary[i] = total * imaginary_lanes, energy[i] = squares;
            short_re[i] = short_along, short_im[i] = short_across * conjugate;
            long_re[i] = long_along, long_im[i] = long_across * conjugate;
        }
        const int at = kHistory + first;
        store(sums(real), &mean_re[at]), store(sums(imaginary), &mean_im[at]);
        store(sums(energy), &power[at]);
        store(sums(short_re), &short_field.lag_re[at]), store(sums(short_im), &short_field.lag_im[at]);
        store(sums(long_re), &long_field.lag_re[at]), store(sums(long_im), &long_field.lag_im[at]);
    }
}

// In whole vectors only, so that rounding does not depend on where the stream was cut.
template <int Lag, int Window>
void Detector::Antenna::score_windows(Field& field, int blocks, float threshold) {
    static_assert(kHistory >= std::max(kEarlier, Lag + Window) && kBatch % kLanes == 0);
    const auto window_sum = [](const Track& track, int last) {
        Vec total{};
        for (int i = 0; i < Window; ++i)
            total += load(&track[last - i]);
        return total;
    };
    const Vec per_sample = splat(1.f / (Window * kBlock));
    for (int at = kHistory; at < kHistory + blocks; at += kLanes) {
        const CVec now{window_sum(mean_re, at), window_sum(mean_im, at)};
        const CVec before{window_sum(mean_re, at - Lag), window_sum(mean_im, at - Lag)};
        const Vec raw_power = (window_sum(power, at) + window_sum(power, at - Lag)) / 2;
        // Of pure DC only rounding errors remain; the small share of raw power outweighs them.
        const Vec varying = raw_power * 1.00001f - (norm(now) + norm(before)) * per_sample / 2 + 1e-36f;
        const CVec lagged = CVec{window_sum(field.lag_re, at), window_sum(field.lag_im, at)} -
                            now * conj(before) * per_sample;
        store(lagged.re, &field.window_re[at]);
        store(lagged.im, &field.window_im[at]);
        store(1 / varying, &field.inverse_power[at]);
        store(correlation_at(field, at).score(threshold), &field.score[at]);
    }
}

void Detector::score_mean(int blocks) {
    const float share = 1 / float(antennas_.size());
    for (int at = kHistory; at < kHistory + blocks; at += kLanes) {
        Correlation mean;
        for (const Antenna& antenna : antennas_) {
            const Correlation own = correlation_at(antenna.short_field, at);
            mean = {mean.now + own.now * splat(share), mean.change + own.change * splat(share)};
        }
        store(mean.score(kShortThreshold * share), &mean_score_[at]);
    }
}

// In the kLanes blocks from `first` on.
bool Detector::any_score(int first) const {
    Vec total = load(&mean_score_[first]);
    for (const Antenna& antenna : antennas_)
        total += load(&antenna.short_field.score[first]) + load(&antenna.long_field.score[first]);
    return any(total > 0);
}

void Detector::find_peaks(int at, int64_t end, std::deque<Detection>& found) const {
    const auto coefficient = [&](const Field& field) {
        return Sample(field.window_re[at], field.window_im[at]) * field.inverse_power[at];
    };
    // The mean comes first, since it knows the carrier best.
    if (is_peak(&mean_score_[at])) {
        Sample total = 0;
        float highest = 0;
        for (const Antenna& antenna : antennas_) {
            total += coefficient(antenna.short_field);
            highest = std::max(highest, antenna.short_field.score[at]);
        }
        if (highest < kClearScore)
            found.push_back({end, std::arg(total) / kBlock, false, true});
    }
    for (const Antenna& antenna : antennas_) {
        const Field &short_field = antenna.short_field, &long_field = antenna.long_field;
        if (is_peak(&short_field.score[at]))
            found.push_back({end, std::arg(coefficient(short_field)) / kBlock, false, false});
        // The short field repeats after 64 samples too.
        if (is_peak(&long_field.score[at]) && short_field.score[at] < kLongThreshold / 2)
            found.push_back(
                {end - kLongAfterShort * kBlock, std::arg(coefficient(long_field)) / kFftSize, true, false});
    }
}

void Detector::keep_history(int blocks) {
    const auto keep = [&](auto&... tracks) {
        (std::memmove(tracks.data(), tracks.data() + blocks, kHistory * sizeof(float)), ...);
    };
    keep(mean_score_);
    for (Antenna& antenna : antennas_) {
        keep(antenna.mean_re, antenna.mean_im, antenna.power);
        for (Field* field : {&antenna.short_field, &antenna.long_field})
            keep(field->lag_re, field->lag_im, field->window_re, field->window_im, field->inverse_power,
                 field->score);
    }
}

void Detector::scan(const Streams& samples, int blocks, int64_t position, std::deque<Detection>& found) {
    for (int done = 0; done < blocks; done += kBatch) {
        const int count = std::min(kBatch, blocks - done);
        for (int m = 0; m < samples.size(); ++m) {
            Antenna& antenna = antennas_[m];
            antenna.sum_blocks(samples[m] + done * kBlock, count);
            antenna.score_windows<1, 8>(antenna.short_field, count, kShortThreshold);
            antenna.score_windows<kLongLag, 6>(antenna.long_field, count, kLongThreshold);
        }
        if (samples.size() > 1)
            score_mean(count);
        for (int first = kHistory - kPeakRadius, end = first + count; first < end; first += kLanes)
            if (any_score(first))
                for (int at = first; at < std::min(first + kLanes, end); ++at)
                    find_peaks(at, position + int64_t(done + at - kHistory + 1) * kBlock, found);
        keep_history(count);
    }
}

} // namespace gr::multipath
