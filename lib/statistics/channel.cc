#include <gnuradio/multipath/statistics/channel.h>

#include <algorithm>

namespace gr::multipath::statistics {
namespace {

constexpr double kNoPower = 1e-60;    // keeps components that cancel exactly from dividing by zero
constexpr double kNearPole = 1e-5;    // in cells, within which a removable pole takes its limit
constexpr int kMostSubcarriers = 512; // at which H is sampled; a channel has far fewer delay cells than that

// A component's place on one axis, in cells.
struct Place {
    explicit Place(double cells) : x(cells), sine(std::sin(kPi * cells)), cosine(std::cos(kPi * cells)) {}
    double x, sine, cosine;
};

// What a component at `other` gives at `own`: the overlap of the two under the taper, and its transform half
// a cell below and above. Those two points have the mean and the variance of |a|^2.
struct Kernel {
    Kernel(const Place& own, const Place& other) : x(own.x - other.x) {
        const double sine = (own.sine * other.cosine - own.cosine * other.sine);
        if (std::abs(x) < kNearPole) {
            overlap = 1, side[0] = side[1] = kPi / 4;
        } else if (std::abs(std::abs(x) - 1) < kNearPole) {
            overlap = 0.5, side[x < 0] = kPi / 4, side[x > 0] = 0;
        } else {
            const double common = sine / (x * (1 - x * x));
            overlap = common / kPi, side[0] = common * (1 + x) / 4, side[1] = common * (1 - x) / 4;
        }
    }

    double x, overlap, side[2];
};

// Sums that give the moments of one axis: of conj(H) H' and of |H'|^2.
struct Sums {
    double first = 0, second = 0;

    Moments over(double energy, double origin) const {
        const double mean = first / energy;
        return {origin + mean, std::max(0.0, second / energy - mean * mean)};
    }
};

void share_out(Channel& channel) {
    auto& all = channel.components;
    const Band& band = channel.band;
    const double middle = (channel.rows - 1) * band.symbol_period / 2,
                 centre = (band.lowest + (band.span - 1) / 2.0) / band.symbol_time;
    std::vector<Place> delays, dopplers;
    std::vector<Complex> gains; // at the middle of the frame and of the band, where the transforms are real
    for (const Component& each : all) {
        delays.emplace_back(each.delay / band.delay_cell());
        dopplers.emplace_back(each.doppler * channel.duration());
        gains.push_back(each.gain * std::polar(1.0, 2 * kPi * (each.doppler * middle - each.delay * centre)));
    }
    double energy = 0, shared = 0, growth = 0;
    Sums by_delay, by_doppler;
    for (size_t i = 0; i < all.size(); ++i) {
        Complex whole[4]{}, delay_slope[4]{}, doppler_slope[4]{};
        double apart[4]{};
        for (size_t j = 0; j < all.size(); ++j) {
            const Kernel across(delays[i], delays[j]), along(dopplers[i], dopplers[j]);
            const Complex product = std::conj(gains[i]) * gains[j];
            const double common = product.real() * across.overlap * along.overlap;
            energy += common;
            by_delay.first += common * all[j].delay, by_delay.second += common * all[i].delay * all[j].delay;
            by_doppler.first += common * all[j].doppler;
            by_doppler.second += common * all[i].doppler * all[j].doppler;
            growth += product.imag() * across.overlap * along.overlap * along.x;
            for (int point = 0; point < 4; ++point) {
                const Complex part = gains[j] * (across.side[point & 1] * along.side[point >> 1]);
                whole[point] += part, apart[point] += std::norm(part);
                delay_slope[point] += part * (all[j].delay - all[i].delay);
                doppler_slope[point] += part * (all[j].doppler - all[i].doppler);
            }
        }
        double ratio = kNoPower;
        Sums near_delay, near_doppler;
        for (int point = 0; point < 4; ++point) {
            const double weight = 1 / (apart[point] + kNoPower);
            ratio += weight * std::norm(whole[point]);
            near_delay.first += weight * (std::conj(whole[point]) * delay_slope[point]).real();
            near_delay.second += weight * std::norm(delay_slope[point]);
            near_doppler.first += weight * (std::conj(whole[point]) * doppler_slope[point]).real();
            near_doppler.second += weight * std::norm(doppler_slope[point]);
        }
        shared += all[i].power = std::norm(gains[i]) * ratio / 4 + kNoPower;
        all[i].local_delay = near_delay.over(ratio, all[i].delay);
        all[i].local_doppler = near_doppler.over(ratio, all[i].doppler);
    }
    channel.tapered_power = energy = std::max(energy, kNoPower);
    channel.delay = by_delay.over(energy, 0), channel.doppler = by_doppler.over(energy, 0);
    channel.level_rate = growth / (2 * energy * channel.duration());
    for (Component& each : all)
        each.power *= energy / shared;
}

// H is sampled at even instants, three or more in each Doppler cell that it covers.
void average(Channel& channel) {
    const Band& band = channel.band;
    const auto& all = channel.components;
    const auto [low, high] = std::minmax_element(
        all.begin(), all.end(), [](const Component& a, const Component& b) { return a.doppler < b.doppler; });
    const double cells = (high->doppler - low->doppler) * channel.duration();
    const int instants = int(std::min<double>(cells ? 4 + 3 * cells : 1, std::min(channel.rows, 256))),
              stride = (band.span - 1) / kMostSubcarriers + 1, count = (band.span - 1) / stride + 1;
    const double step = channel.duration() / instants, start = (step - band.symbol_period) / 2;
    std::vector<double> H(2 * size_t(instants) * count), wave(2 * count);
    for (const Component& each : all) {
        const double turn = -2 * kPi * each.delay / band.symbol_time;
        const Complex across = std::polar(1.0, turn * stride),
                      along = std::polar(1.0, 2 * kPi * each.doppler * step);
        Complex value = 1,
                gain = each.gain * std::polar(1.0, turn * band.lowest + 2 * kPi * each.doppler * start);
        for (int k = 0; k < count; ++k, value *= across)
            wave[k] = value.real(), wave[count + k] = value.imag();
        for (int instant = 0; instant < instants; ++instant, gain *= along) {
            double* row = &H[2 * size_t(instant) * count];
#pragma omp simd
            for (int k = 0; k < count; ++k) {
                row[k] += gain.real() * wave[k] - gain.imag() * wave[count + k];
                row[count + k] += gain.real() * wave[count + k] + gain.imag() * wave[k];
            }
        }
    }
    double first = 0, second = 0;
    for (const double* row = H.data(); row < H.data() + H.size(); row += 2 * count) {
#pragma omp simd reduction(+ : first, second)
        for (int k = 0; k < count; ++k) {
            const double power = row[k] * row[k] + row[count + k] * row[count + k];
            first += power, second += power * power;
        }
    }
    channel.power = first / (instants * count) + kNoPower, channel.square_power = second / (instants * count);
}

} // namespace

Channel::Channel(std::vector<Component> given, int path_count, int row_count, const Band& grid)
    : components(std::move(given)), paths(path_count), rows(row_count), band(grid) {
    share_out(*this);
    average(*this);
}

void Channel::shift(double by_delay, double by_doppler) {
    for (Component& each : components) {
        each.delay += by_delay, each.local_delay.mean += by_delay;
        each.doppler += by_doppler, each.local_doppler.mean += by_doppler;
    }
    delay.mean += by_delay, doppler.mean += by_doppler;
}

void Channel::scale(double factor) {
    const double square = factor * factor;
    for (Component& each : components)
        each.gain *= factor, each.power *= square;
    power *= square, tapered_power *= square, square_power *= square * square;
}

} // namespace gr::multipath::statistics
