#include <gnuradio/multipath/phy/demodulator.h>
#include <gnuradio/multipath/phy/preamble.h>
#include <gnuradio/multipath/phy/synchronizer.h>

#include <algorithm>

namespace gr::multipath {
namespace {

constexpr int kLeadIn = 4096; // samples before a frame that help to fit the tones in it
// Samples kept behind the scan, for a frame that is found by going back.
constexpr int kHistory = ToneCanceller::kWindow + ToneCanceller::kMargin + kLeadIn;
constexpr float kLargest = 1e15f; // squares of larger values overflow when summed

} // namespace

void Synchronizer::restart() {
    scanned_ = end_ = 0;
    handed_out_ = resume_ = base_ = -kHistory;
    buffer_.assign(kHistory, Sample());
    canceller_ = {};
    detector_ = {};
    detections_.clear();
    pending_.reset();
}

void Synchronizer::append(const Sample* samples, size_t count) {
    const int64_t keep = std::min(pending_ ? pending_->start - kLeadIn : scanned_, scanned_ - kHistory);
    if (end_ - base_ + count > buffer_.size() && keep > base_) {
        std::copy(at(keep), at(end_), buffer_.begin());
        base_ = keep;
        // With this much room, moving the history costs a quarter of a copy for each sample.
        buffer_.resize(std::max<size_t>(buffer_.size(), end_ - base_ + 4 * kHistory));
    }
    if (end_ - base_ + count > buffer_.size())
        buffer_.resize(2 * (end_ - base_ + count));

    const float* __restrict in = reinterpret_cast<const float*>(samples);
    float* __restrict out = reinterpret_cast<float*>(buffer_.data() + (end_ - base_));
    for (size_t i = 0; i < 2 * count; ++i)
        out[i] = std::abs(in[i]) < kLargest ? in[i] : 0.f; // NaN fails the test too
    end_ += int64_t(count);
}

void Synchronizer::push(const Sample* samples, size_t count, SyncedFrames& out) {
    while (count) {
        const size_t slice = std::min(count, size_t(canceller_.next_search() - end_));
        append(samples, slice);
        samples += slice, count -= slice;
        canceller_.follow(at(end_), end_);
        scan(out);
        if (end_ == canceller_.next_search() && canceller_.search(at(end_))) {
            rewind();
            scan(out);
        }
    }
}

void Synchronizer::scan(SyncedFrames& out) {
    const int blocks = int(end_ - scanned_) / Detector::kBlock;
    detector_.scan(searched_at(scanned_), blocks, scanned_, detections_);
    scanned_ += blocks * Detector::kBlock;
    while (!detections_.empty() && examine(detections_.front(), out))
        detections_.pop_front();
    finish_pending(end_, false, out);
}

void Synchronizer::rewind() {
    scanned_ = canceller_.window_start();
    detector_ = {};
    detections_.clear();
    // A frame under way may have been timed wrongly under the tone, even to before the stream's start.
    if (pending_ && std::max<int64_t>(pending_->start, 0) >= scanned_) {
        pending_.reset();
        resume_ = handed_out_;
    }
}

void Synchronizer::flush(SyncedFrames& out) {
    finish_pending(end_, true, out);
    restart();
}

// False while the samples to judge the detection are still to come.
bool Synchronizer::examine(const Detection& detection, SyncedFrames& out) {
    if (detection.end < resume_)
        return true;
    if (detection.end + kPreambleAfter > end_)
        return false;
    auto timing = measure_preamble(searched_at(detection.end), detection.carrier);
    for (int subcarriers : {1, -1, 2, -2}) {
        if (!detection.from_long)
            break;
        const auto other = measure_preamble(searched_at(detection.end),
                                            detection.carrier + 2 * kPi * subcarriers / kFftSize);
        if (other && (!timing || other->match > timing->match))
            timing = other;
    }
    if (!timing)
        return true;
    const int64_t start = detection.end + timing->start;
    const WindowPlan plan{timing->lead, timing->carrier, 0};
    const int64_t known = std::max(detection.end + kPreambleAfter, start + plan.end(kSignalRow));
    if (known > end_)
        return false;

    Sample windows[kHeaderRows * kFftSize], symbols[kHeaderRows * kCarriers];
    const Sample* samples = searched_at(start);
    cut_windows(samples, kHeaderRows, plan, measure_dc(samples, kHeaderRows, plan), windows);
    demodulate(windows, kHeaderRows, symbols);
    if (const auto signal = decode_signal(symbols)) {
        finish_pending(known, true, out);
        pending_ = SyncedFrame{start, *signal, plan};
        clock_measured_ = false;
        resume_ = known;
    }
    return true;
}

// The samples of the frame's first rows.
const Sample* Synchronizer::without_tones(SyncedFrame& frame, int rows) {
    // Zeros stand before the stream. One chunk of them lets the fit's chunks cover the whole frame.
    const int before = int(std::clamp<int64_t>(frame.start, 0, kLeadIn - kToneChunk)) + kToneChunk;
    return canceller_.clean_frame(at(frame.start), before, frame.plan.end(rows - 1), frame.tones);
}

// Hands out the pending frame if it ends by `limit`; with `force`, as much of it as does.
void Synchronizer::finish_pending(int64_t limit, bool force, SyncedFrames& out) {
    if (!pending_)
        return;
    SyncedFrame& frame = *pending_;
    const auto ends_in_time = [&](int rows) { return frame.start + frame.plan.end(rows - 1) <= limit; };
    frame.rows = frame_rows(frame.signal.mcs, frame.signal.length);
    if (frame.rows >= kDriftingRows && !clock_measured_ && ends_in_time(frame.rows - 1)) {
        frame.plan.clock_ppm =
            measure_clock(without_tones(frame, frame.rows - 1), frame.rows, frame.plan.carrier);
        clock_measured_ = true;
    }
    if (!force && !ends_in_time(frame.rows))
        return;
    while (!ends_in_time(frame.rows))
        --frame.rows;

    const size_t offset = out.windows.size();
    out.windows.resize(offset + size_t(frame.rows) * kFftSize);
    const Sample* samples = without_tones(frame, frame.rows);
    const Sample dc = measure_dc(samples, frame.rows, frame.plan);
    frame.plan.carrier = refine_carrier(samples, frame.rows, frame.plan, dc);
    frame.power = cut_windows(samples, frame.rows, frame.plan, dc, out.windows.data() + offset);
    out.frames.push_back(std::move(frame));
    handed_out_ = resume_;
    pending_.reset();
}

} // namespace gr::multipath
