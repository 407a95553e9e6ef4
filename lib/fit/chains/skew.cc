#include <gnuradio/multipath/fit/chains/skew.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// In half samples. The profiles span 802.11's whole window, so they wrap around, and begin a prefix early.
constexpr int kDelays = 128, kEarliest = -32, kReach = 16;
// Over 16 symbols of 802.11p, a Doppler of 2 kHz turns by a quarter of a cycle, which costs 1 dB.
constexpr int kBlockRows = 16, kMostBlocks = 4;
// Of the peak. The Hann window's second sidelobes are at -41 dB.
constexpr float kFloor = 1e-4f;
// Fitted, in nats, to spare most frames without a skew a second fit. On one path, half a sample gives 3.
constexpr double kWorthAFit = 1.5;

using Likelihoods = Eigen::Array<float, 2 * kReach + 1, 1>;

// For each shift from -kReach, over that of no shift.
Likelihoods likelihoods(const Eigen::ArrayXf& reference, const Eigen::ArrayXf& own) {
    Eigen::ArrayXf wrapped(kDelays + 2 * kReach);
    wrapped << own.tail(kReach), own, own.head(kReach);
    Likelihoods values;
    // The factor of two goes, since each sample has two delays.
    for (int i = 0; i < values.size(); ++i)
        values[i] = -(reference + wrapped.segment(i, kDelays) + 2 * kFloor).log().sum();
    return values - float(values[kReach]);
}

} // namespace

SkewSearch::SkewSearch(const std::vector<int>& subcarriers) {
    const auto [lowest, highest] = std::minmax_element(subcarriers.begin(), subcarriers.end());
    const int span = *highest - *lowest + 1, columns = int(subcarriers.size());
    samples_ = 1 << int(std::ceil(std::log2(span)));
    cosines_.resize(kDelays, columns), sines_.resize(kDelays, columns);
    const auto kernel = [&, first = *lowest](int subcarrier, int delay) {
        return std::pow(std::sin(kPi * (subcarrier - first + 1) / (span + 1)), 2) *
               unit_phasor(kPi * subcarrier * (kEarliest + delay) / samples_);
    };
    // The hole at DC would put a floor of -28 dB under the profile, so a cubic through its neighbours fills
    // it.
    const auto has = [&](int subcarrier) {
        return std::count(subcarriers.begin(), subcarriers.end(), subcarrier);
    };
    const bool has_hole = !has(0) && has(-2) && has(-1) && has(1) && has(2);
    for (int k = 0; k < columns; ++k) {
        const int from_dc = std::abs(subcarriers[k]);
        const double share = !has_hole || from_dc > 2 ? 0 : from_dc == 1 ? 2.0 / 3 : -1.0 / 6;
        for (int i = 0; i < kDelays; ++i) {
            const Complex value = kernel(subcarriers[k], i) + share * kernel(0, i);
            cosines_(i, k) = float(value.real()), sines_(i, k) = float(value.imag());
        }
    }
}

// With a peak of one. It is empty if the antenna gives nothing, or values that are not finite.
Eigen::ArrayXf SkewSearch::profile(const FrameView& frame, int antenna) const {
    using Row = Eigen::Array<Sample, 1, Eigen::Dynamic>;
    const int columns = int(cosines_.cols()), rows = std::min(frame.rows, kBlockRows),
              blocks = std::min(frame.rows / rows, kMostBlocks);
    Row known = Row::Ones(columns);
    if (!frame.antenna_responses.empty())
        known = Row::Map(&frame.antenna_responses[size_t(antenna) * columns], columns);
    if (!frame.response.empty())
        known *= Row::Map(frame.response.data(), columns);

    Eigen::ArrayXf powers = Eigen::ArrayXf::Zero(kDelays);
    for (int block = 0; block < blocks; ++block) {
        const size_t first = size_t(block) * (frame.rows / blocks);
        const auto sent = Symbols::Map(frame.sent + first * columns, rows, columns).array();
        const auto received =
            Symbols::Map(frame.received + (size_t(antenna) * frame.rows + first) * columns, rows, columns)
                .array();
        Row product = Row::Zero(columns);
        Eigen::Array<float, 1, Eigen::Dynamic> energy = Eigen::ArrayXf::Constant(columns, 1e-30f);
        for (int l = 0; l < rows; ++l)
            product += received.row(l) * sent.row(l).conjugate(), energy += sent.row(l).abs2();
        const Row channel = product * known.conjugate() * (energy * known.abs2()).inverse();
        const Eigen::VectorXf re = channel.real(), im = channel.imag();
        powers += (cosines_ * re - sines_ * im).array().square();
        powers += (sines_ * re + cosines_ * im).array().square();
    }
    powers /= powers.maxCoeff();
    return powers.allFinite() ? powers : Eigen::ArrayXf();
}

std::vector<SkewProposal> SkewSearch::propose(const FrameView& frame) const {
    // The reference is the antenna whose peak stands highest, which a dead one's does not.
    std::array<Eigen::ArrayXf, kMostAntennas> profiles;
    int reference = -1;
    for (int m = 0; m < frame.antennas; ++m)
        if (profiles[m] = profile(frame, m);
            profiles[m].size() && (reference < 0 || profiles[m].sum() < profiles[reference].sum()))
            reference = m;

    // The most likely whole samples, and the most likely halves.
    std::array<SkewProposal, 2> best{};
    for (int m = 0; m < frame.antennas; ++m) {
        if (m == reference || !profiles[m].size())
            continue;
        const Likelihoods values = likelihoods(profiles[reference], profiles[m]);
        for (int stride : {2, 1}) {
            int peak = 0;
            for (int i = 0; i < values.size(); i += stride)
                peak = values[i] > values[peak] ? i : peak;
            if (values[peak] > kWorthAFit)
                best[2 - stride].skews[m] = (peak - kReach) / 2.0,
                         best[2 - stride].likelihood += values[peak];
        }
    }
    std::vector<SkewProposal> proposals;
    for (SkewProposal& each : best) {
        for (int m = frame.antennas - 1; m >= 0; --m)
            each.skews[m] -= each.skews[0];
        if (each.likelihood > 0 && (proposals.empty() || proposals[0].skews != each.skews))
            proposals.push_back(each);
    }
    return proposals;
}

} // namespace gr::multipath
