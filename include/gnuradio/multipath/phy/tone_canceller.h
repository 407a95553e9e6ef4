// Keeps steady tones out of a stream, without waiting for any later sample.
//
// At fixed positions the latest samples are searched for tones afresh, so the result depends on neither how
// the stream arrives nor, after a few searches, where it began. Until the next search, Kalman filters
// predict the tones well enough to find frames. A frame is then cleaned by a fit to its own samples.
#pragma once

#include <gnuradio/multipath/phy/tone_search.h>

#include <algorithm>

namespace gr::multipath {

class ToneCanceller {
public:
    static constexpr int kHop = 4096;        // samples between searches
    static constexpr int kWindow = 2 * kHop; // samples that a search reads
    static constexpr int kMargin = 1024;     // samples before the window that at() may be asked for

    // Where the next search is due. The first few come sooner, for a stream that begins with a frame.
    int64_t next_search() const { return searched_ + std::clamp<int64_t>(searched_, kToneSegment, kHop); }

    // `end` points at the sample at next_search(). Returns whether there is a tone that was not known.
    bool search(const Sample* end);

    // Cleans the stream up to `position`, at which `end` points. That is next_search() at most.
    void follow(const Sample* end, int64_t position);

    // Whether there are tones. Only then is there a cleaned stream, from window_start() on.
    bool active() const { return !tones_.empty(); }
    int64_t window_start() const { return std::max<int64_t>(searched_ - kWindow, 0); }
    const Sample* at(int64_t position) const {
        return cleaned_.data() + kMargin + (position - window_start());
    }

    // Takes the tones out of a frame of `count` samples, with the help of `before` samples ahead of it, and
    // lists them in `removed`. Returns the cleaned frame, which is valid until the next call.
    const Sample* clean_frame(const Sample* frame, int before, int count, std::vector<Tone>& removed);

private:
    struct Followed {
        Tone tone;
        ToneFilter filter;
        ToneChunk wave;
    };

    std::vector<Followed> tones_;
    std::vector<Sample> cleaned_, frame_;
    int64_t searched_ = 0, followed_ = 0;
};

} // namespace gr::multipath
