#include <gnuradio/multipath/phy/clipping.h>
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

void copy_finite(const Sample* samples, size_t count, Sample* target) {
    const float* __restrict in = parts_of(samples);
    float* __restrict out = parts_of(target);
    for (size_t i = 0; i < 2 * count; ++i)
        out[i] = std::abs(in[i]) < kLargest ? in[i] : 0.f; // NaN fails the test too
}

} // namespace

Synchronizer::Synchronizer(int antennas, bool demodulates)
    : antennas_(antennas), demodulates_(demodulates), detector_(antennas) {
    restart();
}

void Synchronizer::restart() {
    scanned_ = end_ = 0;
    busy_until_ = handed_out_ = resume_ = base_ = -kHistory;
    for (Antenna& antenna : antennas_) {
        antenna.buffer.assign(kHistory, Sample());
        antenna.canceller = {};
    }
    detector_ = Detector(antennas());
    detections_.clear();
    pending_.reset();
}

void Synchronizer::make_room(size_t count) {
    const int64_t keep = std::min(pending_ ? pending_->start - kLeadIn : scanned_, scanned_ - kHistory);
    size_t size = antennas_[0].buffer.size();
    if (end_ - base_ + count > size && keep > base_) {
        for (Antenna& antenna : antennas_)
            std::copy(at(antenna, keep), at(antenna, end_), antenna.buffer.begin());
        base_ = keep;
        // With this much room, moving the history costs a quarter of a copy for each sample.
        size = std::max<size_t>(size, end_ - base_ + 4 * kHistory);
    }
    if (end_ - base_ + count > size)
        size = 2 * (end_ - base_ + count);
    for (Antenna& antenna : antennas_)
        antenna.buffer.resize(size);
}

Streams Synchronizer::searched_at(int64_t position) const {
    Streams streams;
    for (const auto& [buffer, canceller] : antennas_)
        streams.add(canceller.active() ? canceller.at(position) : buffer.data() + (position - base_));
    return streams;
}

void Synchronizer::push(const Streams& samples, size_t count, SyncedFrames& out) {
    for (size_t done = 0; done < count;) {
        const int64_t next_search = antennas_[0].canceller.next_search(); // the same on all antennas
        const size_t slice = std::min(count - done, size_t(next_search - end_));
        make_room(slice);
        for (int m = 0; m < antennas(); ++m)
            copy_finite(samples[m] + done, slice, at(antennas_[m], end_));
        done += slice, end_ += int64_t(slice);
        for (Antenna& antenna : antennas_)
            antenna.canceller.follow(at(antenna, end_), end_);
        scan(out);
        if (end_ < next_search)
            continue;
        bool has_new_tone = false;
        for (Antenna& antenna : antennas_)
            has_new_tone |= antenna.canceller.search(at(antenna, end_));
        if (has_new_tone) {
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
    scanned_ = antennas_[0].canceller.window_start();
    detector_ = Detector(antennas());
    detections_.clear();
    // A frame under way may have been timed wrongly under the tone, even to before the stream's start.
    if (pending_ && std::max<int64_t>(pending_->start, 0) >= scanned_) {
        pending_.reset();
        busy_until_ = resume_ = handed_out_;
    }
}

void Synchronizer::flush(SyncedFrames& out) {
    finish_pending(end_, true, out);
    restart();
}

// False while the samples to judge the detection are still to come.
bool Synchronizer::examine(const Detection& detection, SyncedFrames& out) {
    const bool is_busy = detection.end < busy_until_;
    if (detection.end < resume_ || (is_busy && detection.is_faint))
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
    if (!timing || (is_busy && timing->is_faint))
        return true;
    const int64_t start = detection.end + timing->start;
    const WindowPlan plan{timing->lead, timing->carrier, 0};
    const int64_t known = std::max(detection.end + kPreambleAfter, start + plan.end(kSignalRow));
    if (known > end_)
        return false;

    if (const auto signal = read_signal(start, plan)) {
        finish_pending(known, false, out);
        if (pending_)
            pending_->overtaken = true;
        finish_pending(known, true, out);
        pending_ = SyncedFrame{start, *signal, plan, timing->heard};
        clock_measured_ = false;
        resume_ = known;
        busy_until_ =
            timing->is_faint ? known : start + plan.end(frame_rows(signal->mcs, signal->length) - 1);
    }
    return true;
}

std::optional<Signal> Synchronizer::read_signal(int64_t start, const WindowPlan& plan) const {
    Sample windows[kHeaderRows * kFftSize], rows[kMostStreams][kHeaderRows * kCarriers];
    Streams symbols;
    for (const Sample* samples : searched_at(start)) {
        cut_windows(samples, kHeaderRows, plan, measure_dc(samples, kHeaderRows, plan), windows, kFftSize);
        demodulate(windows, kHeaderRows, rows[symbols.size()]);
        symbols.add(rows[symbols.size()]);
    }
    return decode_signal(symbols);
}

// One antenna's samples of the frame's first rows.
const Sample* Synchronizer::without_tones(int antenna, SyncedFrame& frame, int rows) {
    // Zeros stand before the stream. One chunk of them lets the fit's chunks cover the whole frame.
    const int before = int(std::clamp<int64_t>(frame.start, 0, kLeadIn - kToneChunk)) + kToneChunk;
    Antenna& own = antennas_[antenna];
    return own.canceller.clean_frame(at(own, frame.start), before, frame.plan.end(rows - 1),
                                     frame.tones[antenna]);
}

void Synchronizer::cut(SyncedFrame& frame, SyncedFrames& out) {
    Streams samples;
    Sample dc[kMostStreams];
    CommonTurn turn;
    for (int m = 0; m < antennas(); ++m) {
        samples.add(without_tones(m, frame, frame.rows));
        dc[m] = measure_dc(samples[m], frame.rows, frame.plan);
        const int first = frame.plan.start(kSignalRow), count = frame.plan.end(frame.rows - 1) - first;
        frame.clipped |= is_clipped(at(antennas_[m], frame.start) + first, samples[m] + first, count, dc[m]);
        if (frame.heard >> m & 1)
            measure_turn(samples[m], frame.rows, frame.plan, dc[m], turn);
    }
    frame.plan.carrier = refine_carrier(frame.plan, turn);

    const size_t offset = out.rows.size(), count = size_t(frame.rows) * antennas();
    out.rows.resize(offset + size_t(frame.rows) * columns());
    if (demodulates_ && windows_.size() < count * kFftSize)
        windows_.resize(count * kFftSize);
    Sample* windows = demodulates_ ? windows_.data() : &out.rows[offset];
    for (int m = 0; m < antennas(); ++m)
        frame.power += cut_windows(samples[m], frame.rows, frame.plan, dc[m], windows + m * kFftSize,
                                   antennas() * kFftSize);
    frame.power /= antennas();
    if (demodulates_)
        demodulate(windows, count, &out.rows[offset]);
}

// Hands out the pending frame if it ends by `limit`; with `force`, as much of it as does.
void Synchronizer::finish_pending(int64_t limit, bool force, SyncedFrames& out) {
    if (!pending_)
        return;
    SyncedFrame& frame = *pending_;
    const auto ends_in_time = [&](int rows) { return frame.start + frame.plan.end(rows - 1) <= limit; };
    frame.rows = frame_rows(frame.signal.mcs, frame.signal.length);
    if (frame.rows >= kDriftingRows && !clock_measured_ && ends_in_time(frame.rows - 1)) {
        Streams heard;
        for (int m = 0; m < antennas(); ++m)
            if (frame.heard >> m & 1)
                heard.add(without_tones(m, frame, frame.rows - 1));
        frame.plan.clock_ppm = measure_clock(heard, frame.rows, frame.plan.carrier);
        clock_measured_ = true;
    }
    if (!force && !ends_in_time(frame.rows))
        return;
    while (!ends_in_time(frame.rows))
        --frame.rows;

    cut(frame, out);
    out.frames.push_back(std::move(frame));
    handed_out_ = resume_;
    pending_.reset();
}

} // namespace gr::multipath
