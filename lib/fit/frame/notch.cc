#include <gnuradio/multipath/fit/frame/notch.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

// GNU Radio's DC Blocker takes about 64 / length subcarriers on either side, so this holds a length of 8.
constexpr double kMostShare = 1.0 / 3;
// Of each term at the edge of what is left out, where the gain is about this far from one.
constexpr double kTailDeviation = 0.2;

} // namespace

std::vector<int> columns_around_dc(const std::vector<int>& subcarriers, double carrier) {
    const auto [lowest, highest] = std::minmax_element(subcarriers.begin(), subcarriers.end());
    if (!(*lowest < -carrier && -carrier < *highest))
        return {};
    std::vector<int> columns(subcarriers.size());
    std::iota(columns.begin(), columns.end(), 0);
    const auto end = columns.begin() + long(kMostShare * double(columns.size()));
    const auto rank = [&](int k) { return std::pair(std::abs(subcarriers[k] + carrier), k); };
    std::partial_sort(columns.begin(), end, columns.end(), [&](int a, int b) { return rank(a) < rank(b); });
    return {columns.begin(), end};
}

FrameView Notch::leave_out(const FrameView& frame, const std::vector<int>& subcarriers, double carrier,
                           std::vector<int> columns) {
    columns_ = std::move(columns);
    if (columns_.empty())
        return frame;
    FrameView view = whole_ = frame;
    all_columns_ = int(subcarriers.size());
    received_ = Eigen::Map<const Symbols>(frame.received, frame.antennas * frame.rows, all_columns_);
    view.received = received_.data();
    view.response.resize(all_columns_, 1);
    for (int k : columns_)
        view.response[k] = 0, received_.col(k).setZero();
    const double edge = std::max(1.0, std::abs(subcarriers[columns_.back()] + carrier));
    std::vector<Complex> odd(all_columns_), even(all_columns_);
    for (int k = 0; k < all_columns_; ++k)
        if (const double x = (subcarriers[k] + carrier) / edge;
            std::abs(x) > 0.5 && view.response[k] != Sample())
            odd[k] = {0, kTailDeviation / x}, even[k] = kTailDeviation / (x * x);
    view.modes.push_back(std::move(odd)), view.modes.push_back(std::move(even));
    return view;
}

// The error is each column's own, since a blocker's interference or a tone may raise it far above the noise.
Notch::Depth Notch::measure(const FullFrame& fitted) {
    Depth depth{HUGE_VAL, 0};
    gains_.clear();
    for (int k : columns_) {
        Complex product = 0;
        double expected = 0, received = 0, cells = 0;
        for (int m = 0; m < whole_.antennas; ++m)
            for (int l = 0; l < whole_.rows; ++l) {
                const Complex x = Complex(whole_.sent[size_t(l) * all_columns_ + k]) * response(k) *
                                  fitted.bare_channel(m, l, k);
                const Complex y = whole_.received[(size_t(m) * whole_.rows + l) * all_columns_ + k];
                if (x != 0.0)
                    product += std::conj(x) * y, expected += std::norm(x), received += std::norm(y), ++cells;
            }
        const Complex gain = gains_.emplace_back(expected > 0 ? product / expected : 1);
        depth.gain = std::min(depth.gain, std::norm(gain));
        if (const double error = received - std::norm(gain) * expected; cells > 1)
            depth.evidence = std::max(depth.evidence, std::norm(gain - 1.0) * expected * (cells - 1) /
                                                          std::max(error, 1e-12 * expected));
    }
    return depth;
}

void Notch::fill_channel(const FullFrame& fitted, Sample* channel) const {
    for (size_t i = 0; i < columns_.size(); ++i)
        for (int m = 0, k = columns_[i]; m < whole_.antennas; ++m)
            for (int l = 0; l < whole_.rows; ++l)
                channel[(size_t(m) * whole_.rows + l) * all_columns_ + k] =
                    Sample(gains_[i] * response(k) * fitted.bare_channel(m, l, k));
}

void Notch::fill_received(Sample* received) const {
    for (int k : columns_)
        for (size_t i = k; i < size_t(received_.size()); i += all_columns_)
            received[i] = whole_.received[i];
}

} // namespace gr::multipath
