#include <gnuradio/multipath/fit/search/scan.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace gr::multipath {
namespace {

// A peak between the points of this grid loses at most 0.9 dB on each axis, and a parabola through three
// points gives nearly all of that back.
constexpr double kPointsPerCell = 2, kGridLoss = 0.66;
// Close paths leave a residual that varies even over a range much narrower than a cell.
constexpr int kFewestPoints = 5;
// This many fill whole tiles of the products, and their rows stay in the cache.
constexpr int kDopplersAtOnce = 12;
// About ten seconds of multiplications, and half a gigabyte of tables.
constexpr double kMostWork = 2e10, kMostPoints = 1 << 25;

std::vector<double> points_in(Range range, int span) {
    if (span <= 1)
        return {range.middle()};
    const double count =
        std::max<double>(kFewestPoints, std::ceil(range.width() * span / (2 * kPi) * kPointsPerCell) + 1);
    std::vector<double> points(static_cast<size_t>(count));
    for (size_t i = 0; i < points.size(); ++i)
        points[i] = range.low + range.width() * double(i) / (count - 1);
    return points;
}

double deviation(const std::vector<double>& x, const std::vector<double>& weight) {
    double total = 0, first = 0, second = 0;
    for (size_t i = 0; i < x.size(); ++i)
        total += weight[i], first += weight[i] * x[i], second += weight[i] * x[i] * x[i];
    return std::sqrt(std::max(0.0, second / total - first * first / (total * total)));
}

// Moves a peak along one axis to the top of the parabola through its magnitude and its neighbours'.
void interpolate(const std::vector<double>& points, int index, float before, float middle, float after,
                 double& place, double& energy) {
    place = points[index];
    if (index == 0 || index + 1 == int(points.size()))
        return;
    const float low = std::sqrt(before / middle), high = std::sqrt(after / middle);
    if (const float bend = 2 - low - high; bend > 0) {
        const float shift = (high - low) / (2 * bend);
        place += shift * (points[1] - points[0]);
        energy *= std::pow(1 + shift * (high - low) / 4, 2);
    }
}

} // namespace

void Scanner::prepare(const Observation& data, const Region& region) {
    auto delays = points_in(region.delay, data.span), dopplers = points_in(region.doppler, data.symbols);
    delay_extent_ = region.delay.width() * deviation(data.frequency, data.column_weight);
    doppler_extent_ = region.doppler.width() * deviation(data.time, data.row_weight);
    const double across = double(delays.size()), down = double(dopplers.size());
    if (across * std::max<double>(data.columns(), down) > kMostPoints ||
        down * data.rows() > kMostPoints * 4 || down * data.columns() * (across + data.rows()) > kMostWork)
        throw std::length_error("the delay and Doppler ranges hold too many cells for a frame of this size");
    if (dopplers != dopplers_ || data.time != time_ || data.cells != cells_) {
        dopplers_ = std::move(dopplers), time_ = data.time, cells_ = data.cells;
        doppler_table_.clear();
        for (double doppler : dopplers_)
            for (const auto& fold : data.folded_time.folds) {
                const Complex turn = unit_phasor(doppler * fold.x) / std::sqrt(data.cells);
                doppler_table_.push_back(float(turn.real())), doppler_table_.push_back(float(turn.imag()));
            }
    }
    if (delays == delays_ && data.frequency == frequency_)
        return;
    delays_ = std::move(delays), frequency_ = data.frequency;
    const size_t vectors = vectors_for(int(delays_.size()));
    delay_table_.assign(2 * vectors * data.folded_frequency.size(), Vec{});
    for (int k = 0; k < data.folded_frequency.size(); ++k)
        for (size_t i = 0; i < delays_.size(); ++i) {
            const Complex turn = unit_phasor(-delays_[i] * data.folded_frequency.folds[k].x);
            delay_table_[2 * k * vectors + i / kLanes][i % kLanes] = float(turn.real());
            delay_table_[(2 * k + 1) * vectors + i / kLanes][i % kLanes] = float(turn.imag());
        }
}

// The expected Euler characteristic of a chi-square field with two degrees of freedom for each antenna
// (Worsley, 1994), solved for its level. The extents are the region's sides in units of the field's
// smoothness.
double Scanner::threshold(double false_alarm, int antennas) const {
    double level = -std::log(false_alarm);
    for (int i = 0; i < 8; ++i) {
        double term = 1, tail = 1; // level^(m-1) / (m-1)!, and its sum over m up to the antennas
        for (int m = 1; m < antennas; ++m)
            tail += term *= level / m;
        const double edges = (delay_extent_ + doppler_extent_) * std::sqrt(level / kPi);
        const double area =
            delay_extent_ * doppler_extent_ * std::max(0.0, 2 * (level - antennas) + 1) / (2 * kPi);
        level = std::log((tail + term * (edges + area)) / false_alarm);
    }
    return level;
}

void Scanner::find_periodogram(const Observation& data, const Evaluation& at) {
    const int vectors = data.vectors(), across = vectors_for(int(delays_.size())),
              down = int(dopplers_.size());
    const int times = 2 * data.folded_time.size(), frequencies = 2 * data.folded_frequency.size();
    // The border gives every point its four neighbours.
    periodogram_.assign(size_t(down + 2) * (across + 1) + 1, Vec{});
    residual_.resize(data.weight.size()), over_frequency_.resize(size_t(2) * kDopplersAtOnce * frequencies);
    for (int m = 0; m < data.antennas; ++m) {
        // An echo at a strong path's own delay makes its amplitude beat, and the level follows the beat. So
        // what the level explains goes back into the residual.
        for (size_t r = 0, cell = 0, i = m * residual_.size(); cell < residual_.size(); ++r)
            for (int v = 0; v < vectors; ++v, ++cell, ++i)
                residual_[cell] =
                    at.residual[i] + at.fitted[i] * (data.weight[cell] * float(at.model.level[r]));
        data.folded_time.fold(residual_.data(), vectors, folded_);
        for (int first = 0; first < down; first += kDopplersAtOnce) {
            const int count = std::min(kDopplersAtOnce, down - first);
            multiply({&doppler_table_[size_t(first) * times], count, times, times, 1}, folded_.data(),
                     vectors, over_time_);
            // Each Doppler gets a row of real parts and one of imaginary parts, folded over frequency.
            for (int d = 0; d < count; ++d) {
                const auto value = [&](int k) {
                    return k == FoldedAxis::kNone
                               ? Sample()
                               : over_time_[d * vectors + unsigned(k) / kLanes].get(unsigned(k) % kLanes);
                };
                float *re = &over_frequency_[size_t(2) * d * frequencies], *im = re + frequencies;
                for (const auto& fold : data.folded_frequency.folds) {
                    const Sample a = value(fold.above), b = value(fold.below);
                    *re++ = a.real() + b.real(), *re++ = a.imag() - b.imag();
                    *im++ = a.imag() + b.imag(), *im++ = b.real() - a.real();
                }
            }
            multiply({over_frequency_.data(), 2 * count, frequencies, frequencies, 1}, delay_table_.data(),
                     across, parts_);
            for (int d = 0; d < count; ++d)
                for (int v = 0; v < across; ++v)
                    periodogram_[size_t(first + d + 1) * (across + 1) + v] +=
                        norm(CVec{parts_[2 * d * across + v], parts_[(2 * d + 1) * across + v]});
        }
    }
}

std::vector<Peak> Scanner::scan(const Observation& data, const Evaluation& at, size_t most,
                                double least_energy) {
    find_periodogram(data, at);
    const int across = int(delays_.size()), stride = kLanes * (vectors_for(across) + 1);
    const float* first_row = reinterpret_cast<float*>(periodogram_.data()) + stride;
    const Vec least = splat(float(kGridLoss * std::max(least_energy, 0.0)));
    tops_.clear();
    for (const float *start = first_row, *end = start + dopplers_.size() * stride; start < end;
         start += kLanes) {
        const auto is_top = load(start) > max(least, max(load(start - 1), load(start - stride))) &&
                            load(start) >= max(load(start + 1), load(start + stride));
        for (unsigned lanes = bits_of(is_top); lanes; lanes &= lanes - 1)
            tops_.push_back(start + __builtin_ctz(lanes));
    }
    // A top that is this far below the last of the list cannot rise into it.
    float lowest = 0;
    if (tops_.size() > most) {
        highest_.assign(most, 0);
        for (const float* top : tops_) {
            float value = *top;
            for (float& kept : highest_)
                value = std::min(std::exchange(kept, std::max(kept, value)), value);
        }
        lowest = float(kGridLoss * highest_.back());
    }
    std::vector<Peak> peaks;
    peaks.reserve(most + 1);
    for (const float* top : tops_) {
        if (*top < lowest)
            continue;
        Peak peak{0, 0, *top};
        const int index = int(top - first_row);
        interpolate(delays_, index % stride, top[-1], *top, top[1], peak.delay, peak.energy);
        interpolate(dopplers_, index / stride, top[-stride], *top, top[stride], peak.doppler, peak.energy);
        const auto is_lower = [&](const Peak& other) { return other.energy < peak.energy; };
        peaks.insert(std::find_if(peaks.begin(), peaks.end(), is_lower), peak);
        peaks.resize(std::min(peaks.size(), most));
    }
    return peaks;
}

} // namespace gr::multipath
