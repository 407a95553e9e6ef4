#include <gnuradio/multipath/estimation/antennas.h>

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
double noise_of(const Sample* received, const Sample* sent, int rows, int columns, double& cells) {
    double total = cells = 0;
    for (int l = 0; l + 2 < rows; l += std::max(3, rows / kMostTriples))
        for (size_t i = size_t(l) * columns, end = i + columns; i < end; ++i) {
            const Complex x0 = sent[i], x1 = sent[i + columns], x2 = sent[i + 2 * columns];
            const Complex y0 = received[i], y1 = received[i + columns], y2 = received[i + 2 * columns];
            const Complex c0 = x1 * x2, c1 = 2.0 * x0 * x2, c2 = x0 * x1;
            if (c0 != 0.0 && c2 != 0.0)
                total +=
                    std::norm(c0 * y0 - c1 * y1 + c2 * y2) / (std::norm(c0) + std::norm(c1) + std::norm(c2)),
                    ++cells;
        }
    return cells ? total / cells : 0;
}

} // namespace

FrameView Antennas::balance(const FrameView& frame, int columns) {
    antennas_ = frame.antennas, rows_ = frame.rows;
    live_.assign(1, {0, 1});
    if (antennas_ == 1)
        return frame;

    live_.clear();
    balanced_.resize(antennas_ * rows_, columns), factors_.setOnes(antennas_, columns);
    std::vector<double> noises;
    double cells = 0;
    for (int m = 0; m < antennas_; ++m) {
        const int index = int(live_.size());
        const Eigen::Map<const Symbols> own(frame.received + size_t(m) * rows_ * columns, rows_, columns);
        const double power = own.cast<Complex>().squaredNorm() / double(own.size());
        if (!(power > 0 && std::isfinite(power)))
            continue;
        if (!frame.antenna_responses.empty())
            std::copy_n(&frame.antenna_responses[size_t(m) * columns], columns, &factors_(index, 0));
        const double noise = noise_of(own.data(), frame.sent, rows_, columns, cells);
        noises.push_back((noise + kLeastNoise * power) / factors_.row(index).cwiseAbs2().mean());
        live_.push_back({m, 1});
    }
    double mean = 0;
    for (double noise : noises)
        mean += noise / double(noises.size());
    const bool differ = std::any_of(noises.begin(), noises.end(), [&](double noise) {
        return std::abs(std::log(noise / mean)) * std::sqrt(cells) > kShown;
    });
    for (size_t i = 0; i < live_.size(); ++i) {
        live_[i].scale = differ ? std::sqrt(mean / noises[i]) : 1;
        factors_.row(i) /= float(live_[i].scale);
        const Eigen::Map<const Symbols> own(frame.received + size_t(live_[i].position) * rows_ * columns,
                                            rows_, columns);
        balanced_.middleRows(i * rows_, rows_) =
            own.array().rowwise() * factors_.row(i).cwiseInverse().eval().array();
    }
    FrameView view = frame;
    view.received = balanced_.data(), view.antennas = int(live_.size());
    return view;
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
