#include <gnuradio/multipath/phy/tone_canceller.h>

namespace gr::multipath {
namespace {

// In radians per sample: how far a tone may be from where the last search saw it. It is two resolution cells
// of a search, or 2.4 kHz at 10 MS/s.
constexpr double kReach = 4 * kPi / ToneCanceller::kWindow;

// A tone 40 dB below a frame is under the distortion of any sender: the standard allows -25 dB for 64-QAM.
constexpr double kHarmless = 1e-4;

} // namespace

bool ToneCanceller::search(const Sample* end) {
    const int fresh = int(next_search() - searched_);
    followed_ = searched_ += fresh;
    const std::vector<Followed> before = std::move(tones_);
    tones_.clear();
    const int count = int(searched_ - window_start());
    if (!may_hold_tones(end - count, count, fresh))
        return false;

    cleaned_.resize(kMargin + kWindow + kHop);
    std::copy(end - count, end, cleaned_.begin() + kMargin);
    bool is_new = false;
    for (const ToneFit& fit : take_out_tones(cleaned_.data() + kMargin, count)) {
        const Tone& tone = fit.tone();
        tones_.push_back({tone, fit.filter(), ToneChunk(tone.frequency)});
        is_new |= std::none_of(before.begin(), before.end(), [&](const Followed& known) {
            return std::abs(std::remainder(known.tone.frequency - tone.frequency, 2 * kPi)) < kReach;
        });
    }
    // DC alone is left to measure_dc.
    if (tones_.size() == 1 && tones_[0].tone.is_dc)
        tones_.clear();
    return is_new && active();
}

void ToneCanceller::follow(const Sample* end, int64_t position) {
    // A chunk that is not whole is cleaned now, and again from its start when more has come.
    for (; active() && followed_ < position; followed_ += kToneChunk) {
        Sample* chunk = cleaned_.data() + kMargin + (followed_ - window_start());
        const int64_t missing = std::max<int64_t>(followed_ + kToneChunk - position, 0);
        std::fill_n(std::copy_n(end - (position - followed_), kToneChunk - missing, chunk), missing,
                    Sample());
        for (const Followed& each : tones_)
            each.wave.add_to(chunk, -Sample(each.filter.amplitude));
        if (missing)
            break;
        const double variance = chunk_power(chunk) / kToneChunk;
        for (Followed& each : tones_) {
            each.filter.update(each.wave.mean(chunk), variance);
            each.filter.amplitude *= unit_phasor(each.tone.frequency * kToneChunk);
        }
    }
}

const Sample* ToneCanceller::clean_frame(const Sample* frame, int before, int count,
                                         std::vector<Tone>& removed) {
    removed.clear();
    if (!active())
        return frame;
    const int chunks = (before + count) / kToneChunk;
    frame_.assign(frame + count - chunks * kToneChunk, frame + count);
    double power = 0;
    const int own_chunks = count / kToneChunk;
    for (int chunk = 1; chunk <= own_chunks; ++chunk)
        power += chunk_power(frame + count - chunk * kToneChunk) / float(own_chunks);
    for (const Followed& each : tones_)
        power -= each.tone.power;
    std::vector<Tone> known;
    for (const Followed& each : tones_)
        if (each.tone.power > kHarmless * power)
            known.push_back(each.tone);
    if (std::all_of(known.begin(), known.end(), [](const Tone& tone) { return tone.is_dc; }))
        return frame;
    for (const ToneFit& fit : take_out_tones(frame_.data(), chunks, known, kReach))
        removed.push_back(fit.tone());
    return frame_.data() + frame_.size() - count;
}

} // namespace gr::multipath
