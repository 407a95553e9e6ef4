// Follows the channel through a frame, from the long training field, pilots and soft decisions.
//
// Each antenna has an AntennaChannel. One more Kalman filter follows the phase that all antennas and
// subcarriers share. The decisions are taken on the maximal-ratio sum over the antennas m,
//
//   value = sum_m conj(H_m) Y_m / noise_m,   weight = sum_m |H_m|^2 / noise_m,
//
// so an antenna that could not decode alone is still tracked with good decisions.
#pragma once

#include <gnuradio/multipath/phy/antenna_channel.h>
#include <gnuradio/multipath/phy/streams.h>

namespace gr::multipath {

struct TrackerSetup {
    double doppler = 0;   // a fast echo's Doppler, in radians per symbol
    double clock_ppm = 0; // as far as it is known
};

class ChannelTracker {
public:
    // symbols: each antenna's rows of Y, which must outlive the tracker.
    ChannelTracker(const Streams& symbols, const TrackerSetup& setup);

    // The next row, starting with SIGNAL.
    const MatchedRow& step(const Rate& mode);

    // An antenna whose training field is all zeros or not finite is left out, unless none would remain.
    const std::vector<AntennaChannel>& channels() const { return channels_; }

private:
    Sample correct_phase(float error, float information);

    std::vector<AntennaChannel> channels_;
    MatchedRow matched_{};
    SentRow sent_{};
    int row_ = kSignalRow - 1;
    double phase_ = 0, frequency_ = 0;
    TrendCovariance<float> phase_covariance_;
};

} // namespace gr::multipath
