// Fits a frame whose receive chains may differ in ways that no calibration has told of:
//
//   Y_m[l, k] = X[l, k] H_m[l, k] ripple_m[k] exp(-2j pi (k / T + carrier) skew_m)
//
// A skew delays the samples themselves, so its phase is zero at the receiver's centre frequency, and not at
// the sender's carrier. Since a component has a free gain on each antenna, a fit can also describe a skew or
// a ripple by further components. So where the frame suggests either, it is fitted with and without, and the
// fit with the lower cost is kept. As in cost.h, that is in nats:
//
//   cost = N sum_m log(error_m) + sum_p (price + antennas log(1 + evidence_p)) + the chains' price
#pragma once

#include <gnuradio/multipath/fit/chains/skew.h>
#include <gnuradio/multipath/fit/estimate.h>
#include <gnuradio/multipath/fit/settings.h>

#include <functional>

namespace gr::multipath {

class Chains {
public:
    // Fits a frame as it is given. Unless they are null, it writes H and the cleaned Y.
    using Fitter = std::function<Estimate(const FrameView&, Sample* channel, Sample* cleaned)>;

    explicit Chains(const EstimatorSettings& settings) : settings_(settings), skews_(settings.subcarriers) {}

    // carrier: the offset that the receiver removed, in hertz. H includes the skews and the ripples.
    Estimate estimate(const FrameView& frame, double carrier, const Fitter& fit, Sample* channel,
                      Sample* cleaned) const;

private:
    struct Trial {
        FrameView frame;
        Symbols channel, cleaned;
        Estimate estimate{};
        double cost = 0, price = 0; // of the fit, and of what it assumes of the chains

        double total() const { return cost + price; }
    };

    Trial attempt(const FrameView& frame, const Fitter& fit) const;
    Trial with_skews(FrameView frame, const Skews& skews, double carrier, const Fitter& fit) const;
    std::optional<int> ripple_reference(const FrameView& frame, const Estimate& estimate) const;
    std::optional<Trial> with_ripples(const Trial& without, const Fitter& fit) const;
    int columns() const { return int(settings_.subcarriers.size()); }

    EstimatorSettings settings_;
    SkewSearch skews_;
};

} // namespace gr::multipath
