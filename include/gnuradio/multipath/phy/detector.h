// Finds training fields by their periods: 16 samples for the short one and 64 for the long one.
#pragma once

#include <gnuradio/multipath/phy/streams.h>

#include <deque>

namespace gr::multipath {

struct Detection {
    int64_t end;    // about where the short training field ends
    double carrier; // radians per sample
    bool from_long; // then the carrier is known only up to whole subcarriers
    bool is_faint;  // it is from the antennas' mean
};

// The score is the correlation at the field's period over the power, both without the mean, so neither
// level nor DC moves it. It must also differ from the correlation just before, which a steady tone's does
// not. Each local peak above a threshold is a detection. The long field finds frames whose short field was
// lost, to a gain control or a late trigger.
//
// Each antenna gives detections of its own, so whatever one holds hides nothing on another. The mean of the M
// antennas' correlations gives further ones. A field has the carrier offset's angle on all of them, while
// noise scores M times less there.
class Detector {
public:
    static constexpr int kBlock = 16;

    explicit Detector(int antennas) : antennas_(antennas) {}

    // Takes whole blocks, and reads four blocks before them too. `position` is that of the first sample.
    void scan(const Streams& samples, int blocks, int64_t position, std::deque<Detection>& found);

private:
    static constexpr int kHistory = 16;
    static constexpr int kBatch = 256;
    using Track = std::array<float, kHistory + kBatch>;

    struct Field {
        Track lag_re{}, lag_im{};       // by block
        Track window_re{}, window_im{}; // by window, without the mean
        Track inverse_power{}, score{};
    };

    struct Antenna {
        Track mean_re{}, mean_im{}, power{};
        Field short_field, long_field;

        void sum_blocks(const Sample* samples, int blocks);
        template <int Lag, int Window> void score_windows(Field& field, int blocks, float threshold);
    };

    void score_mean(int blocks);
    bool any_score(int first) const;
    void find_peaks(int at, int64_t end, std::deque<Detection>& found) const;
    void keep_history(int blocks);

    std::vector<Antenna> antennas_;
    Track mean_score_{};
};

} // namespace gr::multipath
