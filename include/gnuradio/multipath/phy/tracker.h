// Follows the channel through a frame, from the long training field, pilots and soft decisions.
//
// The channel is a sum of DelaySubspace shapes. Each coefficient has a Kalman filter for its level and
// slope, and one more filter follows the phase that all subcarriers share.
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

struct TrackerSetup {
    double doppler = 0;            // a fast echo's Doppler, in radians per symbol
    double clock_ppm = 0;          // as far as it is known
    const Sample* guide = nullptr; // a channel for every row, so that only its error needs tracking
};

class ChannelTracker {
public:
    // symbols: the frame's rows of Y, which must outlive the tracker.
    ChannelTracker(const Sample* symbols, const TrackerSetup& setup);

    // The next row, starting with SIGNAL.
    MatchedRow step(const Rate& mode);

    const RowReading& reading() const { return reading_; } // of the last step
    double preamble_power() const { return 1 / (double(scale_) * scale_); }

    // Signal over noise on a subcarrier, from the rows so far.
    double snr() const;
    // The same from the long training field alone, which wrong decisions cannot spoil.
    double preamble_snr() const { return (1 - preamble_noise_) / preamble_noise_; }

private:
    Row aligned(const Sample* rows, int row, Complex factor) const;
    Row predicted_channel() const;
    Sample correct_phase(float error, float information);
    void update_channel(const Row& innovation);

    const Sample* symbols_;
    TrackerSetup setup_;
    int row_ = 0;
    float scale_ = 1; // brings the long training field to unit power
    const DelaySubspace* subspace_;
    Row ramp_, ramp_step_;

    DelaySubspace::Coefficients level_{}, slope_{};
    std::array<TrendCovariance<Vec>, DelaySubspace::kVectors> covariance_;
    float slope_noise_;

    double phase_ = 0, frequency_ = 0;
    TrendCovariance<double> phase_covariance_;

    float preamble_noise_, noise_;
    RowReading reading_{};
    RealRow carrier_noise_;
    double noise_total_ = 0, power_total_ = 0;
};

} // namespace gr::multipath
