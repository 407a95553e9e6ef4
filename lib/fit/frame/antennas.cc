#include <gnuradio/multipath/fit/frame/antennas.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// With 52 subcarriers, this many triples of rows give each noise variance to 3%, which costs the fit under
// 0.01 dB.
constexpr int kMostTriples = 20;
// In standard deviations. Noise variances that differ by less are taken as equal, as they mostly are.
constexpr double kShown = 4;
// No receiver's noise is more than 60 dB below its signal. The limit balances frames without noise by power.
constexpr double kLeastNoise = 1e-6;

// A channel changes so slowly that it cancels in the second difference of Y / X over three rows. That leaves
// the noise variance times 1 / |X_0|^2 + 4 / |X_1|^2 + 1 / |X_2|^2. Also counts the cells that show it.
// The factors keep the squares within single precision.
double noise_of(const Sample* received, const Sample* sent, int rows, int columns, float y_factor,
                float x_factor, double& cells) {
    Vec total{}, used{};
    for (int l = 0; l + 2 < rows; l += std::max(3, rows / kMostTriples))
        for (int k = 0; k < columns; k += kLanes) {
            CVec x[3], y[3];
            for (int i = 0; i < 3; ++i) {
                const size_t start = size_t(l + i) * columns + k, end = size_t(rows) * columns;
                x[i] = load_until(sent + start, sent + end) * splat(x_factor);
                y[i] = load_until(received + start, received + end) * splat(y_factor);
            }
            const CVec c0 = x[1] * x[2], c1 = x[0] * x[2] * splat(2.f), c2 = x[0] * x[1];
            const auto counts = min(norm(c0), norm(c2)) > 0 && lane_indices() < float(columns - k);
            total +=
                counts ? norm(c0 * y[0] - c1 * y[1] + c2 * y[2]) / (norm(c0) + norm(c1) + norm(c2)) : Vec{};
            used += counts ? splat(1.f) : Vec{};
        }
    cells = sum(used);
    return cells ? sum(total) / cells / y_factor / y_factor : 0;
}

double mean_power(const Sample* values, size_t count, float factor) {
    const Eigen::Map<const Eigen::ArrayXf> parts(reinterpret_cast<const float*>(values), 2 * count);
    return double((parts * factor).square().sum()) / factor / factor / double(count);
}

} // namespace

FrameView Antennas::balance(const FrameView& frame, int columns) {
    antennas_ = frame.antennas, rows_ = frame.rows, skews_ = frame.skews;
    live_.assign(1, {0, 1});
    if (antennas_ == 1)
        return frame;

    live_.clear();
    factors_.setOnes(antennas_, columns);
    const size_t values = size_t(rows_) * columns;
    const float x_factor = 1 / largest_part(frame.sent, values);
    std::vector<double> noises;
    double cells = 0;
    for (int m = 0; m < antennas_; ++m) {
        const int index = int(live_.size());
        const Sample* own = frame.received + m * values;
        float y_factor = 1;
        double power = mean_power(own, values, y_factor);
        if (!(power > 1e-10 && power < 1e10)) // Its products would leave the range of single precision.
            power = mean_power(own, values, y_factor = 1 / largest_part(own, values));
        if (!(power > 0 && std::isfinite(power)))
            continue;
        if (!frame.antenna_responses.empty())
            std::copy_n(&frame.antenna_responses[size_t(m) * columns], columns, &factors_(index, 0));
        const double noise = noise_of(own, frame.sent, rows_, columns, y_factor, x_factor, cells);
        noises.push_back((noise + kLeastNoise * power) / factors_.row(index).cwiseAbs2().mean());
        live_.push_back({m, 1});
    }
    double mean = 0;
    for (double noise : noises)
        mean += noise / double(noises.size());
    const bool differ = std::any_of(noises.begin(), noises.end(), [&](double noise) {
        return std::abs(std::log(noise / mean)) * std::sqrt(cells) > kShown;
    });
    if (!differ && int(live_.size()) == antennas_ && frame.antenna_responses.empty())
        return frame;
    balanced_.resize(antennas_ * rows_, columns);
    for (size_t i = 0; i < live_.size(); ++i) {
        live_[i].scale = differ ? std::sqrt(mean / noises[i]) : 1;
        factors_.row(i) /= float(live_[i].scale);
        const Eigen::Map<const Symbols> own(frame.received + live_[i].position * values, rows_, columns);
        balanced_.middleRows(i * rows_, rows_) =
            own.array().rowwise() * factors_.row(i).cwiseInverse().eval().array();
    }
    FrameView view = frame;
    view.received = balanced_.data(), view.antennas = int(live_.size());
    return view;
}

std::vector<double> Antennas::skews() const {
    std::vector<double> of_live;
    for (size_t i = 0; i < live_.size() && !skews_.empty(); ++i)
        of_live.push_back(skews_[live_[i].position]);
    return of_live;
}

void Antennas::restore(Sample* symbols) const {
    if (antennas_ == 1)
        return;
    Eigen::Map<Symbols> all(symbols, antennas_ * rows_, factors_.cols());
    // From the last, so that nothing is overwritten before it has moved.
    for (int m = antennas_ - 1, i = int(live_.size()) - 1; m >= 0; --m)
        if (i >= 0 && live_[i].position == m) {
            all.middleRows(m * rows_, rows_) =
                all.middleRows(i * rows_, rows_).array().rowwise() * factors_.row(i).array();
            --i;
        } else
            all.middleRows(m * rows_, rows_).setZero();
}

Gains Antennas::restore(const Gains& gains) const {
    Gains all{};
    for (size_t i = 0; i < live_.size(); ++i)
        all[live_[i].position] = gains[i] / live_[i].scale;
    return all;
}

} // namespace gr::multipath
