// The whole channel of one frame, in seconds and hertz: its distinct arrivals, and the scatter around them.
//
// 1. The frame is reduced to its time nodes, and the radios' phase noise is measured outside the Doppler
// range.
// 2. The search adds components that explain more than the noise and the radios' unmodelled errors.
// 3. With that channel, interference past the prefix, leakage and spoilt rows are taken out, and the search
// goes on.
// 4. Diffuse components follow the rest of the channel down to the noise.
// 5. The components are sorted into arrivals and scatter.
//
// That fit may raise suspicions: of a notch at DC, of a transient, or of a path outside the region. Each is
// then a hypothesis under which the frame is fitted again, and it is kept if that makes the frame more
// probable.
#pragma once

#include <gnuradio/multipath/fit/chains/chains.h>
#include <gnuradio/multipath/fit/frame/full_frame.h>
#include <gnuradio/multipath/fit/frame/notch.h>
#include <gnuradio/multipath/fit/paths/plane_wave.h>
#include <gnuradio/multipath/fit/search/search.h>
#include <gnuradio/multipath/fit/settings.h>

namespace gr::multipath {

// What the receiver knows of a frame.
struct FrameHints {
    double carrier = 0;          // the offset that it removed
    std::optional<double> lead;  // how far into the prefix its FFT windows start
    std::optional<double> clock; // a first guess of the clock offset, with which the windows slide
    double response_error = 0;   // the power by which the response may be wrong, over its own
    bool may_widen = false;      // whether the search may follow a path beyond its ranges
};

class JointEstimator {
public:
    explicit JointEstimator(EstimatorSettings settings);

    // If they are given, writes the fitted H to `channel`, and Y without leakage and interference to
    // `cleaned`.
    Estimate estimate(const FrameView& frame, const FrameHints& hints, Sample* channel,
                      Sample* cleaned = nullptr);

    int columns() const { return int(settings_.subcarriers.size()); }
    long evaluations() const { return search_.evaluations(); }

private:
    // What a fit assumes.
    struct Hypothesis {
        Region region;
        int notch = 0; // columns
        Transient transient{};
    };
    struct Suspicion {
        enum Kind { kNotch, kTransient, kOutside } kind;
        Hypothesis hypothesis;
    };

    Estimate estimate_as_given(const FrameView& frame, const FrameHints& hints, Sample* channel,
                               Sample* cleaned);
    bool load(const FrameView& frame, const FrameHints& hints, const Hypothesis& hypothesis);
    Estimate fit(const FrameHints& hints, const Hypothesis& hypothesis);
    std::vector<Suspicion> suspicions(const FrameHints& hints, Hypothesis held);
    double improbability();
    void add_needed_ranges(Estimate& estimate) const;
    void copy_out(Sample* channel, Sample* cleaned);
    void start(const FrameHints& hints, const Hypothesis& hypothesis);
    double model_error() const;
    bool fits_scatter() const { return settings_.radio && !settings_.paths && !settings_.coarse_floor; }
    void grow_arrivals();
    double clean(const FrameHints& hints, const std::optional<Prefix>& prefix);
    void settle_coefficients();
    void add_scatter();
    Estimate report(const FrameHints& hints, const std::optional<Prefix>& prefix);
    Windows windows(const FrameHints& hints) const;

    EstimatorSettings settings_;
    double to_delay_, to_doppler_, to_clock_; // from the settings' units to the model's
    Region region_;
    Chains chains_{settings_};
    Antennas antennas_;
    FullFrame frame_;
    Notch notch_;
    Observation data_;
    Search search_;
    WalkSteps seen_steps_;
    double structured_ = 0; // the share of the power that the fit leaves, and that is not white
};

} // namespace gr::multipath
