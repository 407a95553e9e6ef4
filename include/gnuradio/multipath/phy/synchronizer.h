// From a sample stream, cut anywhere, to the FFT windows of its frames.
#pragma once

#include <gnuradio/multipath/phy/decoder.h>
#include <gnuradio/multipath/phy/detector.h>
#include <gnuradio/multipath/phy/tone_canceller.h>
#include <gnuradio/multipath/phy/windows.h>

namespace gr::multipath {

struct SyncedFrame {
    int64_t start;
    Signal signal;
    WindowPlan plan;
    int rows = 0; // fewer than SIGNAL promises where another frame or the end of the input cut it short
    double power = 0;
    std::vector<Tone> tones{}; // that were taken out
};

struct SyncedFrames {
    std::vector<SyncedFrame> frames;
    std::vector<Sample> windows; // kFftSize samples for each row of each frame
};

// The search goes on inside a frame, so a SIGNAL field that overstates its length hides nothing. A frame
// comes out as soon as its last window is in. When a new tone is found, the search goes back over the
// samples in which it may have hidden frames.
class Synchronizer {
public:
    Synchronizer() { restart(); }

    void push(const Sample* samples, size_t count, SyncedFrames& out);

    // The stream ends or breaks here: hands out the frame under way, if any, and starts again from zero.
    void flush(SyncedFrames& out);

private:
    void restart();
    void append(const Sample* samples, size_t count);
    void scan(SyncedFrames& out);
    void rewind();
    bool examine(const Detection& detection, SyncedFrames& out);
    void finish_pending(int64_t limit, bool force, SyncedFrames& out);

    const Sample* at(int64_t position) const { return buffer_.data() + (position - base_); }
    const Sample* searched_at(int64_t position) const {
        return canceller_.active() ? canceller_.at(position) : at(position);
    }
    const Sample* without_tones(SyncedFrame& frame, int rows);

    std::vector<Sample> buffer_; // holds the samples from base_ to end_
    int64_t base_ = 0, end_ = 0, scanned_ = 0, resume_ = 0;
    int64_t handed_out_ = 0; // what resume_ was for the last frame that came out
    ToneCanceller canceller_;
    Detector detector_;
    std::deque<Detection> detections_;
    std::optional<SyncedFrame> pending_;
    bool clock_measured_ = false;
};

} // namespace gr::multipath
