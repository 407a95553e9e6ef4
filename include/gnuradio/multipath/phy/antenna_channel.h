// One antenna's channel and noise, from row to row of a frame.
//
// The channel is a sum of DelaySubspace shapes. Each coefficient has a Kalman filter for its level and slope.
#pragma once

#include <gnuradio/multipath/phy/delay_subspace.h>

namespace gr::multipath {

// A Kalman filter's covariance of a level and its slope per symbol.
template <typename T> struct TrendCovariance {
    T level{}, cross{}, slope{};

    void predict(T level_noise, T slope_noise) {
        level += 2 * cross + slope + level_noise;
        cross += slope;
        slope += slope_noise;
    }
    // Takes in a measurement of the level, and returns the gains for level and slope.
    std::pair<T, T> update(T noise) {
        const T inverse = 1 / (level + noise);
        const T level_gain = level * inverse, slope_gain = cross * inverse;
        slope -= slope_gain * cross;
        cross = slope_gain * noise;
        level = level_gain * noise;
        return {level_gain, slope_gain};
    }
};

// One symbol as the demapper wants it: conj(H) Y and |H|^2, both over the noise variance.
struct MatchedRow {
    Row value;
    RealRow weight;
};

// How a row compares with its prediction. Powers are relative to the long training field's.
struct RowReading {
    float misfit, noise; // on a subcarrier: this row's, and what was expected
    float power;         // of the predicted channel, on a subcarrier
    // The amplitude is too high by the share level_error / information, with variance 1 / (2 information).
    float level_error, information;
    float power_surplus;  // the sum of |Y|^2 - |H|^2 - noise
    float channel_fourth; // the sum of |H|^4
};

// The posterior of what was sent in one row: its mean, and the mean of its energy.
struct SentRow {
    Row mean;
    RealRow energy;
};

// The mean power of a frame's two long training symbols, on a subcarrier.
double training_power(const Sample* symbols);

class AntennaChannel {
public:
    // symbols: the rows of Y. The others are those of TrackerSetup.
    AntennaChannel(int antenna, const Sample* symbols, double doppler, double clock_ppm);

    // Counts as noise what the channel's shapes leave of the training field. A tone repeats as that field
    // does, and would otherwise pass for a clean signal and outweigh the other antennas.
    void doubt_training_field();

    // Each row takes these three calls in turn. `turn` undoes the common phase, as far as it is known by
    // then.
    void predict(int row);
    void match(Sample turn, MatchedRow& total, bool is_first); // adds to the total, unless it is the first
    void update(Sample turn, const SentRow& sent);

    const Row& received() const { return received_; } // without any turn
    const Row& predicted() const { return predicted_; }
    float noise() const { return noise_; }

    int antenna() const { return antenna_; }
    const RowReading& reading() const { return reading_; } // of the last row
    double preamble_power() const { return 1 / (double(scale_) * scale_); }

    // Signal over noise on a subcarrier, from the rows so far.
    double snr() const;
    // The same from the long training field alone, which wrong decisions cannot spoil.
    double preamble_snr() const { return (1 - preamble_noise_) / preamble_noise_; }

private:
    void update_channel(float noise);

    int antenna_;
    const Sample* symbols_;
    int row_ = kSignalRow - 1;
    float scale_; // brings the long training field to unit power
    const DelaySubspace* subspace_;
    bool drifts_;
    Row ramp_, ramp_step_; // the ramp centres the delays, and includes the scale

    DelaySubspace::Coefficients level_{}, slope_{}, errors_{};
    std::array<TrendCovariance<Vec>, DelaySubspace::kVectors> covariance_;
    float slope_noise_;

    Row received_, predicted_, innovation_;
    RealRow carrier_noise_, precision_;
    float preamble_noise_, noise_;
    RowReading reading_{};
    double noise_total_ = 0, power_total_ = 0;
};

} // namespace gr::multipath
