#include <gnuradio/multipath/statistics/stationarity.h>

#include <algorithm>
#include <array>
#include <utility>

namespace gr::multipath::statistics {
namespace {

constexpr double kAlike = 0.9; // the collinearity of Paier and others
// A squared distance is at worst chi-square with one degree of freedom, and usually has three or more. Then
// one in 500 exceeds its mean by this factor.
constexpr double kChance = 5;
constexpr double kSettled = 0.01; // At this noise, chance takes half as much from the collinearity as kAlike.

// The blur is a cubic B-spline, whose deviation is 0.58 bins. That makes it a quarter of the resolution cell
// of a 1000-byte frame, or 31 ns by 183 Hz at 10 MHz. A finer one would take the fit's own errors for change.
constexpr int kDelays = 128, kDopplers = 40;
constexpr double kBinsPerSymbol = 118, kBinsPerSymbolRate = 394, kDelayOrigin = 32, kDopplerOrigin = 19.5;

struct Spline {
    Spline(double place, int bins) {
        place = std::clamp<double>(place, 1, bins - 3);
        first = int(place) - 1;
        const float t = float(place - int(place)), u = 1 - t;
        weights = {u * u * u / 6, (4 + t * t * (3 * t - 6)) / 6, (4 + u * u * (3 * u - 6)) / 6,
                   t * t * t / 6};
    }

    int first;
    std::array<float, 4> weights;
};

} // namespace

// All bins side by side, in which sparse vectors are added up.
class Plane {
public:
    using Entries = std::vector<Signature::Entry>;

    static Plane& empty() {
        thread_local Plane plane;
        return plane;
    }

    void add(int bin, float value) {
        if (value > 1e-12f) {
            if (!values_[bin])
                used_.push_back(bin);
            values_[bin] += value;
        }
    }

    void add(const Entries& entries, double factor) {
        for (const auto& [bin, value] : entries)
            add(bin, float(factor * value));
    }

    double dot(const Entries& entries) const {
        double sum = 0;
        for (const auto& [bin, value] : entries)
            sum += value * values_[bin];
        return sum;
    }

    double length() const {
        double sum = 0;
        for (int bin : used_)
            sum += values_[bin] * values_[bin];
        return std::sqrt(sum);
    }

    // Leaves the plane empty.
    Entries take(double factor = 1) {
        Entries entries;
        entries.reserve(used_.size());
        for (int bin : used_)
            entries.push_back({bin, float(factor * std::exchange(values_[bin], 0))});
        used_.clear();
        return entries;
    }

private:
    std::array<float, kDelays * kDopplers> values_{};
    std::vector<int> used_;
};

Signature::Signature(const std::vector<Channel>& channels, const std::vector<double>& levels)
    : frames(int(channels.size())) {
    Plane& plane = Plane::empty();
    std::vector<Plane::Entries> own;
    double squares = 0;
    for (size_t index = 0; index < channels.size(); ++index) {
        const Channel& channel = channels[index];
        for (const Component& each : channel.components) {
            const Spline across(
                kDelayOrigin + kBinsPerSymbol * each.local_delay.mean / channel.band.symbol_time, kDelays),
                along(kDopplerOrigin +
                          kBinsPerSymbolRate * each.local_doppler.mean * channel.band.symbol_period,
                      kDopplers);
            const float power = float(each.power / channel.tapered_power * channel.power / levels[index]);
            for (int row = 0; row < 4; ++row)
                for (int column = 0; column < 4; ++column)
                    plane.add((across.first + row) * kDopplers + along.first + column,
                              power * across.weights[row] * along.weights[column]);
        }
        squares += std::pow(plane.length(), 2);
        own.push_back(plane.take());
    }
    for (const auto& entries : own)
        plane.add(entries, 1);
    const double length = plane.length();
    for (const auto& entries : own) // What lies along the mean changes only its length.
        squares -= std::pow(plane.dot(entries) / length, 2);
    noise = frames > 1 ? std::max(0.0, squares) * frames / (frames - 1) / (length * length) : 0;
    entries_ = plane.take(1 / length);
}

void Signature::merge(const Signature& other) {
    Plane& plane = Plane::empty();
    const double share = double(other.frames) / (frames + other.frames);
    plane.add(entries_, 1 - share), plane.add(other.entries_, share);
    entries_ = plane.take(1 / plane.length());
    noise = (1 - share) * (1 - share) * noise + share * share * other.noise;
    frames += other.frames;
}

bool Signature::differs_from(const Signature& other) const {
    Plane& plane = Plane::empty();
    plane.add(entries_, 1);
    const double distance = 2 * (1 - plane.dot(other.entries_));
    plane.take();
    // If nothing has changed, the frames of both are equally noisy, and together tell that better.
    const double each =
        (noise * frames * frames + other.noise * other.frames * other.frames) / (frames + other.frames);
    return distance > 2 * (1 - kAlike) + kChance * each * (1.0 / frames + 1.0 / other.frames);
}

bool Signature::is_settled() const {
    return frames && noise < kSettled;
}

bool Region::takes(const Signature& window) {
    Signature latest = latest_.is_settled() ? Signature() : latest_;
    latest.merge(window);
    if (first_.frames && (window.differs_from(first_) || latest.differs_from(first_)))
        return false;
    if (first_.is_settled())
        latest_ = std::move(latest);
    else
        first_.merge(window);
    return true;
}

} // namespace gr::multipath::statistics
