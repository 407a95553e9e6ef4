// From the antennas' samples, cut anywhere, to the FFT windows of their frames.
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
    AntennaMask heard; // the antennas on which the training field showed
    int rows = 0;      // fewer than SIGNAL promises where another frame or the end of the input cut it short
    bool overtaken = false;                              // whether it was another frame
    double power = 0;                                    // the mean over the antennas
    bool clipped = false;                                // on any antenna
    std::array<std::vector<Tone>, kMostStreams> tones{}; // that were taken out of each antenna
};

struct SyncedFrames {
    std::vector<SyncedFrame> frames;
    std::vector<Sample> rows; // of each frame, each with all antennas side by side
};

// The search goes on inside a frame, so a SIGNAL field that overstates its length hides nothing. A frame
// comes out as soon as its last window is in. When a new tone is found, the search goes back over the
// samples in which it may have hidden frames.
//
// All antennas get one timing and one carrier offset, but each has its own tones and DC.
class Synchronizer {
public:
    // demodulates: put out rows of Y in place of the windows.
    Synchronizer(int antennas, bool demodulates);

    int antennas() const { return int(antennas_.size()); }
    int columns() const { return antennas() * (demodulates_ ? kCarriers : kFftSize); }

    void push(const Streams& samples, size_t count, SyncedFrames& out);

    // The stream ends or breaks here: hands out the frame under way, if any, and starts again from zero.
    void flush(SyncedFrames& out);

private:
    struct Antenna {
        std::vector<Sample> buffer; // holds the samples from base_ to end_
        ToneCanceller canceller;
    };

    void restart();
    void make_room(size_t count);
    void scan(SyncedFrames& out);
    void rewind();
    bool examine(const Detection& detection, SyncedFrames& out);
    std::optional<Signal> read_signal(int64_t start, const WindowPlan& plan) const;
    void finish_pending(int64_t limit, bool force, SyncedFrames& out);

    Sample* at(Antenna& antenna, int64_t position) const {
        return antenna.buffer.data() + (position - base_);
    }
    Streams searched_at(int64_t position) const;
    const Sample* without_tones(int antenna, SyncedFrame& frame, int rows);
    void cut(SyncedFrame& frame, SyncedFrames& out);

    std::vector<Antenna> antennas_;
    bool demodulates_;
    std::vector<Sample> windows_; // of one frame, on their way to the FFT
    int64_t base_ = 0, end_ = 0, scanned_ = 0, resume_ = 0;
    int64_t handed_out_ = 0; // what resume_ was for the last frame that came out
    // Up to here the symbols of a frame repeat on all antennas, so that a faint detection means nothing.
    int64_t busy_until_ = 0;
    Detector detector_;
    std::deque<Detection> detections_;
    std::optional<SyncedFrame> pending_;
    bool clock_measured_ = false;
};

} // namespace gr::multipath
