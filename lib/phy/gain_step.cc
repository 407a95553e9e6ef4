#include <gnuradio/multipath/phy/demodulator.h>
#include <gnuradio/multipath/phy/gain_step.h>
#include <gnuradio/multipath/phy/level_watch.h>

#include <algorithm>

namespace gr::multipath {
namespace {

constexpr double kLargestDb = 7;
// Below this the estimator's walk of the level follows a step at no cost in accuracy.
constexpr double kSmallestDb = 0.3;
// A level that is 0.25 dB off moves the outer points of 64-QAM by a fifth of the way to their boundary.
constexpr double kGridDb = 0.5;

// In nats. Noise gains the logarithm of the number of distinct trials in a frame, which is about 10.
constexpr double kLeastEvidence = 16;
// In nats: a step must be 20 times as likely as a fade.
constexpr double kLeastLead = 3;

constexpr int kMostSearches = 4; // in one frame, which bounds the time that a collision costs
constexpr int kRowsAfter = 3;    // that a trial runs past the row that raised the suspicion

// place: kFftSize times the row, plus the samples of that row's window that come before the step.
struct Trial {
    int place;
    double gain_db, cost;
};

// Solves F diag(g) F^H x = row, by iterating with F diag(1 / g) F^H. That would be the inverse if F were
// square. Each round leaves at most (1 - g)^2 / 4g of the error, which is 1/8 for 6 dB.
void undo_in_row(Sample* row, int origin, int before, float gain, int rounds) {
    float forward[kFftSize], backward[kFftSize];
    for (int i = 0; i < kFftSize; ++i) {
        const bool early = (i + origin) % kFftSize < before;
        forward[i] = early ? 1 : gain, backward[i] = early ? 1 : 1 / gain;
    }
    Sample solution[kCarriers], error[kCarriers];
    weigh_in_time(row, backward, solution);
    for (int round = 1; round < rounds; ++round) {
        weigh_in_time(solution, forward, error);
        for (int i = 0; i < kCarriers; ++i)
            error[i] = row[i] - error[i];
        weigh_in_time(error, backward, error);
        for (int i = 0; i < kCarriers; ++i)
            solution[i] += error[i];
    }
    std::copy_n(solution, kCarriers, row);
}

void undo(Sample* symbols, int rows, const WindowPlan& plan, const Trial& step, int rounds) {
    const float gain = float(std::pow(10., step.gain_db / 20));
    int row = step.place / kFftSize;
    if (const int before = step.place % kFftSize) {
        undo_in_row(symbols + row * kCarriers, plan.origin(row), before, gain, rounds);
        ++row;
    }
    for (int i = row * kCarriers; i < rows * kCarriers; ++i)
        symbols[i] *= 1 / gain;
}

const Rate& mode_of(int row, const Rate& data) {
    return row == kSignalRow ? rate(0) : data;
}

// The search for one step in the rows from `first` to `suspect`.
class Search {
public:
    Search(const Sample* symbols, int rows, const Rate& mode, const TrackerSetup& setup,
           const WindowPlan& plan, int suspect)
        : symbols_(symbols), mode_(mode), setup_(setup), plan_(plan),
          first_(suspect - LevelWatch::kRows > kSignalRow ? suspect - LevelWatch::kRows : 0),
          last_place_((suspect + 1) * kFftSize - 1), end_(std::min(rows, suspect + 1 + kRowsAfter)),
          work_(symbols, symbols + end_ * kCarriers), start_(work_.data(), setup) {
        for (int row = kSignalRow; row < first_; ++row)
            start_.step(mode_of(row, mode));
    }

    std::optional<Trial> run() {
        const double without = ramp_cost(0);
        best_ = {last_place_, 0, without};
        for (int place = first_ * kFftSize; place <= last_place_; place += kFftSize / 2)
            try_gains(place);
        // At a high SNR the cost is flat until both place and gain are nearly right.
        for (int round = 0; round < 2; ++round) {
            try_places(first_ * kFftSize + round, last_place_, 2);
            try_gains(best_.place);
        }
        // No later row shows the gain of a step in the last one, so every pair is tried there.
        if (last_place_ >= (end_ - 1) * kFftSize)
            for (int place = (end_ - 1) * kFftSize; place <= last_place_; ++place)
                try_gains(place);
        if (without - best_.cost < kLeastEvidence / 2)
            return std::nullopt;
        for (double spacing_db = kGridDb / 4; spacing_db > 0.005; spacing_db /= 4) {
            const Trial centre = best_;
            for (int shift : {-3, -2, -1, 1, 2, 3})
                attempt(centre.place, centre.gain_db + shift * spacing_db);
            try_places(centre.place - 4, centre.place + 4, 1);
        }
        if (without - best_.cost < kLeastEvidence || std::abs(best_.gain_db) < kSmallestDb || is_fade())
            return std::nullopt;
        return best_;
    }

private:
    void attempt(int place, double gain_db) {
        if (place < std::max(first_ * kFftSize, 1) || place > last_place_ || std::abs(gain_db) > kLargestDb)
            return;
        restore();
        undo(work_.data(), end_, plan_, {place, gain_db, 0}, 2);
        if (const double value = cost((end_ - double(place) / kFftSize) * gain_db); value < best_.cost)
            best_ = {place, gain_db, value};
    }

    void try_gains(int place) {
        for (double gain_db = -kLargestDb; gain_db <= kLargestDb; gain_db += kGridDb)
            attempt(place, gain_db);
    }

    void try_places(int first, int last, int stride) {
        for (int place = first; place <= last; place += stride)
            attempt(place, best_.gain_db);
    }

    // The tracker lags in a deep fade, which a step mends in part. A level that slides, or that is off
    // from the first row on, mends it as well.
    bool is_fade() {
        for (double share = 0.25; share <= 2; share += 0.25)
            for (double start : {0., 1. / 3, 2. / 3, 1.})
                if (ramp_cost(share * best_.gain_db, start) < best_.cost + kLeastLead)
                    return true;
        return false;
    }

    // The cost if the level rises evenly to `last_db`, from the share `start` of that.
    double ramp_cost(double last_db, double start = 0) {
        restore();
        double total_db = 0;
        for (int row = first_; row < end_; ++row) {
            const double level_db = last_db * (start + (1 - start) * (row - first_) / (end_ - 1 - first_));
            const float factor = float(std::pow(10., -level_db / 20));
            for (int column = 0; column < kCarriers; ++column)
                work_[row * kCarriers + column] *= factor;
            total_db += level_db;
        }
        return cost(total_db);
    }

    void restore() {
        std::copy(symbols_ + first_ * kCarriers, symbols_ + end_ * kCarriers,
                  work_.begin() + first_ * kCarriers);
    }

    // Of the rows in work_. total_db: the sum over the rows of the gain that was undone.
    double cost(double total_db) const {
        ChannelTracker tracker = first_ ? start_ : ChannelTracker(work_.data(), setup_);
        const AntennaChannel& channel = tracker.channels()[0];
        // The tracker's misfits are relative to the training field's power.
        double total = (end_ - first_) * std::log(channel.preamble_power() + 1e-60);
        if (!first_)
            total += std::log(1 / (1 + channel.preamble_snr()) + kTrackerError);
        for (int row = std::max(first_, kSignalRow); row < end_; ++row) {
            tracker.step(mode_of(row, mode_));
            total += std::log(channel.reading().misfit + kTrackerError);
        }
        return kCarriers * (total + total_db * std::log(10.) / 10);
    }

    const Sample* symbols_;
    const Rate& mode_;
    const TrackerSetup& setup_;
    const WindowPlan& plan_;
    int first_, last_place_, end_;
    std::vector<Sample> work_;
    ChannelTracker start_; // has read the rows before first_
    Trial best_{};
};

// The first row from `from` on that raises suspicion, or `rows`.
int next_suspect(const Sample* symbols, int rows, const Rate& mode, const TrackerSetup& setup, int from) {
    ChannelTracker tracker(symbols, setup);
    LevelWatch watch;
    for (int row = kSignalRow; row < rows; ++row) {
        tracker.step(mode_of(row, mode));
        if (watch.suspects_step(tracker.channels()[0].reading()) && row >= from)
            return row;
    }
    return rows;
}

} // namespace

std::vector<GainStep> undo_gain_steps(Sample* symbols, int rows, const Rate& mode, const TrackerSetup& setup,
                                      const WindowPlan& plan) {
    std::vector<GainStep> steps;
    for (int search = 0, from = 0; search < kMostSearches; ++search) {
        const int suspect = next_suspect(symbols, rows, mode, setup, from);
        if (suspect == rows)
            break;
        from = suspect + LevelWatch::kRows;
        if (const auto found = Search(symbols, rows, mode, setup, plan, suspect).run()) {
            undo(symbols, rows, plan, *found, 4);
            steps.push_back({plan.start(found->place / kFftSize) + found->place % kFftSize, found->gain_db});
        }
    }
    return steps;
}

} // namespace gr::multipath
