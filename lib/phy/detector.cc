#include <gnuradio/multipath/phy/detector.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// Noise scores 1/128 on average, and a field at 0 dB SNR scores 1/4.
constexpr float kThreshold = 0.085f;

} // namespace

void Detector::sum_blocks(const Sample* samples, int blocks) {
    for (int block = 0; block < blocks; ++block, samples += kBlock) {
        CVec total, lagged;
        Vec power{};
        for (int i = 0; i < kBlock; i += kLanes) {
            const CVec now = load(samples + i);
            total = total + now;
            power += norm(now);
            add_product(lagged, now, conj(load(samples + i - kBlock)));
        }
        const int at = kHistory + block;
        mean_re_[at] = sum(total.re);
        mean_im_[at] = sum(total.im);
        power_[at] = sum(power);
        lag_re_[at] = sum(lagged.re);
        lag_im_[at] = sum(lagged.im);
    }
}

// In whole vectors only, so that rounding does not depend on where the stream was cut.
void Detector::score_windows(int blocks) {
    const auto window_sum = [](const Track& track, int last) {
        Vec total{};
        for (int i = 0; i < kWindow; ++i)
            total += load(&track[last - i]);
        return total;
    };
    const auto store = [](Track& track, int at, Vec value) { std::memcpy(&track[at], &value, sizeof value); };
    const Vec per_sample = splat(1.f / (kWindow * kBlock));
    for (int at = kHistory; at < kHistory + blocks; at += kLanes) {
        const CVec now{window_sum(mean_re_, at), window_sum(mean_im_, at)};
        const CVec before{window_sum(mean_re_, at - 1), window_sum(mean_im_, at - 1)};
        const Vec raw_power = (window_sum(power_, at) + window_sum(power_, at - 1)) / 2;
        // Of pure DC only rounding errors remain; the small share of raw power outweighs them.
        const Vec power = raw_power * 1.00001f - (norm(now) + norm(before)) * per_sample / 2 + 1e-36f;
        const CVec lagged =
            CVec{window_sum(lag_re_, at), window_sum(lag_im_, at)} - now * conj(before) * per_sample;
        store(window_re_, at, lagged.re);
        store(window_im_, at, lagged.im);
        const CVec earlier{load(&window_re_[at - kEarlier]), load(&window_im_[at - kEarlier])};
        const Vec inverse = 1 / power, score = norm(lagged * inverse);
        const Vec change = norm((lagged - earlier) * inverse);
        store(score_, at, min(score, 2 * change) > kThreshold ? score : Vec{});
    }
}

void Detector::scan(const Sample* samples, int blocks, int64_t position, std::deque<Detection>& found) {
    static_assert(kEarlier >= kLanes && kHistory >= kEarlier && kBatch % kLanes == 0);
    for (int done = 0; done < blocks; done += kBatch) {
        const int count = std::min(kBatch, blocks - done);
        sum_blocks(samples + done * kBlock, count);
        score_windows(count);
        for (int at = kHistory - kPeakRadius; at < kHistory + count - kPeakRadius; ++at) {
            const float* score = &score_[at];
            if (*score > 0 && std::max_element(score - kPeakRadius, score + kPeakRadius + 1) == score)
                found.push_back({position + int64_t(done + at - kHistory + 1) * kBlock,
                                 std::atan2(window_im_[at], window_re_[at]) / kBlock});
        }
        for (Track* track :
             {&mean_re_, &mean_im_, &power_, &lag_re_, &lag_im_, &window_re_, &window_im_, &score_})
            std::copy_n(track->begin() + count, kHistory, track->begin());
    }
}

} // namespace gr::multipath
