// Maximum-likelihood paths of one frame, in seconds and hertz: search, clean up, select and report.
#pragma once

#include <gnuradio/multipath/estimation/leakage.h>
#include <gnuradio/multipath/estimation/search.h>
#include <gnuradio/multipath/estimation/selection.h>
#include <gnuradio/multipath/estimation/settings.h>

namespace gr::multipath {

// What the receiver knows of a frame; used with RadioSettings only.
struct FrameHints {
    double carrier = 0;          // the offset that it removed
    double lead = 0;             // how far into the prefix its FFT windows start
    std::optional<double> clock; // a first guess
};

struct EstimatedPath {
    double delay, doppler;
    Complex gain;
    double delay_std, doppler_std;
    double relative_delay_std, relative_doppler_std; // of the difference from the first path
};

struct Estimate {
    std::vector<EstimatedPath> paths; // in order of delay
    double noise = 0;                 // white, per cell of Y
    double signal = 0;                // per cell of Y
    double unexplained = 0;           // per cell of Y, noise included
    double clock = 0;
};

class JointEstimator {
public:
    explicit JointEstimator(EstimatorSettings settings);

    // Writes the fitted H to `channel` and, if given, Y without the radios' leakage to `cleaned`.
    Estimate estimate(const FrameView& frame, const FrameHints& hints, Sample* channel,
                      Sample* cleaned = nullptr);

    int columns() const { return int(settings_.subcarriers.size()); }
    long evaluations() const { return search_.evaluations(); }

private:
    bool clean_up(const FrameView& frame, const FrameHints& hints, Sample* channel, Sample* cleaned);
    double scatter(double white) const;
    std::pair<std::vector<Group>, double> choose(double white);
    void synthesise(Sample* channel) const;
    std::vector<EstimatedPath> report(const std::vector<Group>& groups, double floor) const;

    EstimatorSettings settings_;
    double to_delay_, to_doppler_, to_clock_; // from the settings' units to the model's
    Constraints limits_;
    Search search_;
    Observation data_;
    std::vector<Sample> cleaned_;
};

} // namespace gr::multipath
