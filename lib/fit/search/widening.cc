#include <gnuradio/multipath/fit/search/widening.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// A path further out than this many cells correlates with the edge by less than -17 dB.
constexpr double kMarginCells = 2;
// In widths of the given range. The search goes no further out than the first, which bounds the work. A short
// frame's cell is wider than the range, so the margin is at most the second.
constexpr double kReach = 1, kMostMargin = 0.5;

class Axis {
public:
    Axis(Range given, Range present, double cell)
        : range(present), present_(present),
          reach_{given.low - kReach * given.width(), given.high + kReach * given.width()},
          margin_(std::min(kMarginCells * cell, kMostMargin * given.width())) {}

    bool reaches(double value) const { return reach_.holds(value); }
    // Both axes repeat after 2 pi.
    void take_in(double value) {
        if (value >= present_.high)
            range.high = std::max(range.high, std::min({value + margin_, reach_.high, range.low + 2 * kPi}));
        if (value <= present_.low)
            range.low = std::min(range.low, std::max({value - margin_, reach_.low, range.high - 2 * kPi}));
    }
    bool has_grown() const { return range.width() > present_.width(); }

    Range range;

private:
    Range present_, reach_;
    double margin_;
};

} // namespace

std::vector<Region> wider_regions(const Region& given, const Region& present, const Observation& data,
                                  const Model& model, std::optional<Place> of_residual) {
    Axis delays(given.delay, present.delay, data.delay_cell()),
        dopplers(given.doppler, present.doppler, data.doppler_cell());
    for (const Component& component : model.components)
        if (!component.diffuse)
            delays.take_in(component.delay), dopplers.take_in(component.doppler);
    std::vector<Region> regions;
    const auto offer = [&](const Axis& across, const Axis& down) {
        if (across.has_grown() || down.has_grown())
            regions.push_back({across.range, down.range});
    };
    if (of_residual && dopplers.reaches(of_residual->doppler)) {
        const double late =
            of_residual->delay + 2 * kPi * std::ceil((present.delay.low - of_residual->delay) / (2 * kPi));
        for (double delay : {late, late - 2 * kPi}) {
            if (Axis across = delays, down = dopplers; across.reaches(delay)) {
                across.take_in(delay), down.take_in(of_residual->doppler);
                offer(across, down);
            }
            if (present.delay.holds(delay))
                break;
        }
    }
    if (regions.empty())
        offer(delays, dopplers);
    return regions;
}

} // namespace gr::multipath
