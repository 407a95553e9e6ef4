#include <gnuradio/multipath/phy/demodulator.h>
#include <gnuradio/multipath/phy/preamble.h>
#include <gnuradio/multipath/phy/synchronizer.h>

#include <algorithm>

namespace gr::multipath {
namespace {

constexpr int kHistory = 1024;    // samples kept behind the scan: more than any detection looks back or waits
constexpr size_t kSlice = 16384;  // samples handled at a time, to stay in the cache
constexpr float kLargest = 1e15f; // squares of larger values overflow when summed

} // namespace

void Synchronizer::restart() {
    scanned_ = end_ = 0;
    resume_ = base_ = -kHistory;
    buffer_.assign(kHistory, Sample());
    detector_ = {};
    detections_.clear();
    pending_.reset();
}

void Synchronizer::append(const Sample* samples, size_t count) {
    const int64_t keep = std::min(pending_ ? pending_->start : scanned_, scanned_ - kHistory);
    if (end_ - base_ + count > buffer_.size() && keep > base_) {
        std::copy(at(keep), at(end_), buffer_.begin());
        base_ = keep;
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
    for (size_t done = 0; done < count; done += kSlice) {
        append(samples + done, std::min(kSlice, count - done));
        const int blocks = int(end_ - scanned_) / Detector::kBlock;
        detector_.scan(at(scanned_), blocks, scanned_, detections_);
        scanned_ += blocks * Detector::kBlock;
        while (!detections_.empty() && examine(detections_.front(), out))
            detections_.pop_front();
        finish_pending(end_, false, out);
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
    auto timing = measure_preamble(at(detection.end), detection.carrier);
    for (int subcarriers : {1, -1, 2, -2}) {
        if (!detection.from_long)
            break;
        const auto other =
            measure_preamble(at(detection.end), detection.carrier + 2 * kPi * subcarriers / kFftSize);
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
    cut_windows(at(start), kHeaderRows, plan, measure_dc(at(start), kHeaderRows, plan), windows);
    demodulate(windows, kHeaderRows, symbols);
    if (const auto signal = decode_signal(symbols)) {
        finish_pending(known, true, out);
        pending_ = SyncedFrame{start, *signal, plan};
        clock_measured_ = false;
        resume_ = known;
    }
    return true;
}

// Hands out the pending frame if it ends by `limit`; with `force`, as much of it as does.
void Synchronizer::finish_pending(int64_t limit, bool force, SyncedFrames& out) {
    if (!pending_)
        return;
    SyncedFrame& frame = *pending_;
    const Sample* samples = at(frame.start);
    const auto ends_in_time = [&](int rows) { return frame.start + frame.plan.end(rows - 1) <= limit; };
    frame.rows = frame_rows(frame.signal.mcs, frame.signal.length);
    if (frame.rows >= kDriftingRows && !clock_measured_ && ends_in_time(frame.rows - 1)) {
        frame.plan.clock_ppm = measure_clock(samples, frame.rows, frame.plan.carrier);
        clock_measured_ = true;
    }
    if (!force && !ends_in_time(frame.rows))
        return;
    while (!ends_in_time(frame.rows))
        --frame.rows;

    const size_t offset = out.windows.size();
    out.windows.resize(offset + size_t(frame.rows) * kFftSize);
    const Sample dc = measure_dc(samples, frame.rows, frame.plan);
    frame.plan.carrier = refine_carrier(samples, frame.rows, frame.plan, dc);
    frame.power = cut_windows(samples, frame.rows, frame.plan, dc, out.windows.data() + offset);
    out.frames.push_back(frame);
    pending_.reset();
}

} // namespace gr::multipath
