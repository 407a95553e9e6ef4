#include <gnuradio/multipath/estimation/combine.h>
#include <gnuradio/multipath/estimation/scan.h>

#include <algorithm>
#include <stdexcept>

namespace gr::multipath {
namespace {

// A peak between the points of this grid loses at most 0.9 dB on each axis, and a parabola through three
// points gives nearly all of that back.
constexpr double kPointsPerCell = 2, kGridLoss = 0.66;
// Close paths leave a residual that varies even over a range much narrower than a cell.
constexpr int kFewestPoints = 5;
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
void interpolate(const std::vector<double>& points, int index, double before, double middle, double after,
                 double& place, double& energy) {
    place = points[index];
    if (index == 0 || index + 1 == int(points.size()))
        return;
    const double low = std::sqrt(before), top = std::sqrt(middle), high = std::sqrt(after);
    if (const double bend = 2 * top - low - high; bend > 0) {
        const double shift = (high - low) / (2 * bend);
        place += shift * (points[1] - points[0]);
        energy *= std::pow(1 + shift * (high - low) / (4 * top), 2);
    }
}

} // namespace

void Scanner::prepare(const Observation& data, const Region& region) {
    auto delays = points_in(region.delay, data.span);
    dopplers_ = points_in(region.doppler, data.symbols);
    delay_extent_ = region.delay.width() * deviation(data.frequency, data.column_weight);
    doppler_extent_ = region.doppler.width() * deviation(data.time, data.row_weight);
    const double across = double(delays.size()), down = double(dopplers_.size());
    if (across * std::max<double>(data.columns(), down) > kMostPoints ||
        down * data.columns() * (across + data.rows()) > kMostWork)
        throw std::length_error("the delay and Doppler ranges hold too many cells for a frame of this size");
    if (delays == delays_ && data.frequency == frequency_)
        return;
    delays_ = std::move(delays), frequency_ = data.frequency;
    const int vectors = vectors_for(int(delays_.size()));
    delay_table_.assign(size_t(vectors) * data.columns(), {});
    for (int k = 0; k < data.columns(); ++k)
        for (size_t i = 0; i < delays_.size(); ++i)
            delay_table_[size_t(k) * vectors + i / kLanes].set(
                i % kLanes, Sample(unit_phasor(delays_[i] * frequency_[k])));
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
    const int rows = data.rows(), vectors = data.vectors(), across = vectors_for(int(delays_.size()));
    // An echo at a strong path's own delay makes its amplitude beat, and the level follows the beat. So what
    // the level explains goes back into the residual. The common phase is taken out.
    residual_.resize(at.residual.size());
    for (int m = 0; m < data.antennas; ++m)
        for (int r = 0; r < rows; ++r) {
            const CVec undo = splat(Sample(unit_phasor(-at.model.phase[r])));
            for (int v = 0; v < vectors; ++v) {
                const size_t cell = size_t(r) * vectors + v, i = size_t(m) * rows * vectors + cell;
                residual_[i] =
                    (at.residual[i] + at.fitted[i] * (data.weight[cell] * float(at.model.level[r]))) * undo;
            }
        }
    periodogram_.assign(dopplers_.size() * across, Vec{});
    over_time_.resize(std::max(vectors, across));
    std::vector<Complex> turns(rows), steps(rows);
    std::vector<Sample> factors(std::max(rows, data.columns()));
    for (int r = 0; r < rows; ++r) {
        turns[r] = unit_phasor(-dopplers_[0] * data.time[r]) / std::sqrt(data.cells);
        steps[r] = unit_phasor((dopplers_[0] - dopplers_[dopplers_.size() > 1]) * data.time[r]);
    }
    for (size_t d = 0; d < dopplers_.size(); ++d) {
        for (int m = 0; m < data.antennas; ++m) {
            std::copy(turns.begin(), turns.end(), factors.begin());
            combine(factors.data(), rows, &residual_[size_t(m) * rows * vectors], vectors, over_time_.data());
            for (int k = 0; k < data.columns(); ++k)
                factors[k] = over_time_[k / kLanes].get(k % kLanes);
            combine(factors.data(), data.columns(), delay_table_.data(), across, over_time_.data());
            for (int v = 0; v < across; ++v)
                periodogram_[d * across + v] += norm(over_time_[v]);
        }
        for (int r = 0; r < rows; ++r)
            turns[r] *= steps[r];
    }
}

std::vector<Peak> Scanner::scan(const Observation& data, const Evaluation& at, size_t most,
                                double least_energy) {
    find_periodogram(data, at);
    const int across = int(delays_.size()), down = int(dopplers_.size()), vectors = vectors_for(across);
    const auto value = [&](int d, int i) {
        return d < 0 || d >= down || i < 0 || i >= across
                   ? 0.f
                   : periodogram_[size_t(d) * vectors + i / kLanes][i % kLanes];
    };
    const auto higher = [](const Peak& a, const Peak& b) { return a.energy > b.energy; };
    std::vector<Peak> peaks;
    float lowest = float(
        kGridLoss * std::max(least_energy, 0.0)); // on the grid, of a peak that could still enter the list
    for (int d = 0; d < down; ++d)
        for (int i = 0; i < across; ++i) {
            if (i % kLanes == 0 && !any(periodogram_[size_t(d) * vectors + i / kLanes] > lowest)) {
                i += kLanes - 1;
                continue;
            }
            const float here = value(d, i);
            if (!(here > lowest && here > value(d, i - 1) && here >= value(d, i + 1) &&
                  here > value(d - 1, i) && here >= value(d + 1, i)))
                continue;
            Peak peak{0, 0, here};
            interpolate(delays_, i, value(d, i - 1), here, value(d, i + 1), peak.delay, peak.energy);
            interpolate(dopplers_, d, value(d - 1, i), here, value(d + 1, i), peak.doppler, peak.energy);
            peaks.insert(std::upper_bound(peaks.begin(), peaks.end(), peak, higher), peak);
            if (peaks.size() > most) {
                peaks.pop_back();
                lowest = float(kGridLoss * peaks.back().energy);
            }
        }
    return peaks;
}

} // namespace gr::multipath
