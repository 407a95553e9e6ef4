#include <gnuradio/multipath/phy/detector.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// Noise scores 1/128 on average, and a field at 0 dB SNR scores 1/4.
constexpr float kShortThreshold = 0.085f;
// The prefixes of ordinary symbols score up to 1/9 at this lag.
constexpr float kLongThreshold = 0.45f;

// In blocks.
constexpr int kLongLag = 4;
constexpr int kLongAfterShort = 10;
constexpr int kEarlier = 10;
constexpr int kPeakRadius = 3;

bool is_peak(const float* score) {
    return *score > 0 && std::max_element(score - kPeakRadius, score + kPeakRadius + 1) == score;
}

} // namespace

void Detector::sum_blocks(const Sample* samples, int blocks) {
    for (int at = kHistory; at < kHistory + blocks; ++at, samples += kBlock) {
        CVec total, short_lag, long_lag;
        Vec power{};
        for (int i = 0; i < kBlock; i += kLanes) {
            const CVec now = load(samples + i);
            total = total + now;
            power += norm(now);
            add_product(short_lag, now, conj(load(samples + i - kBlock)));
            add_product(long_lag, now, conj(load(samples + i - kLongLag * kBlock)));
        }
        mean_re_[at] = sum(total.re), mean_im_[at] = sum(total.im);
        short_.lag_re[at] = sum(short_lag.re), short_.lag_im[at] = sum(short_lag.im);
        long_.lag_re[at] = sum(long_lag.re), long_.lag_im[at] = sum(long_lag.im);
        power_[at] = sum(power);
    }
}

// In whole vectors only, so that rounding does not depend on where the stream was cut.
template <int Lag, int Window> void Detector::score_windows(Field& field, int blocks, float threshold) {
    static_assert(kEarlier >= kLanes && kHistory >= std::max(kEarlier, Lag + Window) && kBatch % kLanes == 0);
    const auto window_sum = [](const Track& track, int last) {
        Vec total{};
        for (int i = 0; i < Window; ++i)
            total += load(&track[last - i]);
        return total;
    };
    const auto store = [](Track& track, int at, Vec value) { std::memcpy(&track[at], &value, sizeof value); };
    const Vec per_sample = splat(1.f / (Window * kBlock));
    for (int at = kHistory; at < kHistory + blocks; at += kLanes) {
        const CVec now{window_sum(mean_re_, at), window_sum(mean_im_, at)};
        const CVec before{window_sum(mean_re_, at - Lag), window_sum(mean_im_, at - Lag)};
        const Vec raw_power = (window_sum(power_, at) + window_sum(power_, at - Lag)) / 2;
        // Of pure DC only rounding errors remain; the small share of raw power outweighs them.
        const Vec power = raw_power * 1.00001f - (norm(now) + norm(before)) * per_sample / 2 + 1e-36f;
        const CVec lagged = CVec{window_sum(field.lag_re, at), window_sum(field.lag_im, at)} -
                            now * conj(before) * per_sample;
        store(field.window_re, at, lagged.re);
        store(field.window_im, at, lagged.im);
        const CVec earlier{load(&field.window_re[at - kEarlier]), load(&field.window_im[at - kEarlier])};
        const Vec inverse = 1 / power, score = norm(lagged * inverse);
        const Vec change = norm((lagged - earlier) * inverse);
        store(field.score, at, min(score, 2 * change) > threshold ? score : Vec{});
    }
}

void Detector::scan(const Sample* samples, int blocks, int64_t position, std::deque<Detection>& found) {
    for (int done = 0; done < blocks; done += kBatch) {
        const int count = std::min(kBatch, blocks - done);
        sum_blocks(samples + done * kBlock, count);
        score_windows<1, 8>(short_, count, kShortThreshold);
        score_windows<kLongLag, 6>(long_, count, kLongThreshold);
        for (int at = kHistory - kPeakRadius; at < kHistory + count - kPeakRadius; ++at) {
            const int64_t end = position + int64_t(done + at - kHistory + 1) * kBlock;
            if (is_peak(&short_.score[at]))
                found.push_back(
                    {end, std::atan2(short_.window_im[at], short_.window_re[at]) / kBlock, false});
            // The short field repeats after 64 samples too.
            if (is_peak(&long_.score[at]) && short_.score[at] < kLongThreshold / 2)
                found.push_back({end - kLongAfterShort * kBlock,
                                 std::atan2(long_.window_im[at], long_.window_re[at]) / kFftSize, true});
        }
        const auto keep_history = [&](Track& track) {
            std::copy_n(track.begin() + count, kHistory, track.begin());
        };
        for (Track* track : {&mean_re_, &mean_im_, &power_})
            keep_history(*track);
        for (Field* field : {&short_, &long_})
            for (Track* track :
                 {&field->lag_re, &field->lag_im, &field->window_re, &field->window_im, &field->score})
                keep_history(*track);
    }
}

} // namespace gr::multipath
