#include <gnuradio/multipath/phy/delay_subspace.h>

#include <Eigen/Eigenvalues>

#include <algorithm>

namespace gr::multipath {
namespace {

// Delays that the profile covers, in samples from the frame timing.
constexpr int kEarliest = -10;
constexpr int kDelays = 32;

DelaySubspace make_subspace(int span) {
    Eigen::MatrixXd covariance(kCarriers, kCarriers);
    for (int a = 0; a < kCarriers; ++a)
        for (int b = 0; b < kCarriers; ++b) {
            const double x = kPi * span * (subcarrier(a) - subcarrier(b)) / kFftSize;
            covariance(a, b) = a == b ? 1 : std::sin(x) / x;
        }
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(covariance);

    DelaySubspace made;
    for (int i = 0; i < DelaySubspace::kMaxSize; ++i) {
        const int source = kCarriers - 1 - i;
        if (solver.eigenvalues()[source] < 1e-4)
            break;
        made.size = i + 1;
        made.variance[i / kLanes][i % kLanes] = float(solver.eigenvalues()[source]);
        for (int column = 0; column < kCarriers; ++column) {
            const float value = float(solver.eigenvectors()(column, source));
            made.shapes[i][column / kLanes][column % kLanes] = value;
            made.transposed[column][i / kLanes][i % kLanes] = value;
        }
    }
    return made;
}

const DelaySubspace& subspace_for(int span) {
    static const auto even_spans = [] {
        std::vector<DelaySubspace> made;
        for (int width = 2; width <= kDelays; width += 2)
            made.push_back(make_subspace(width));
        return made;
    }();
    return even_spans[(std::clamp(span, 2, kDelays) - 1) / 2];
}

// A Hann-tapered inverse DFT of unit noise gain; the taper keeps sidelobes from passing for echoes.
const auto& profile_transform() {
    static const auto transform = [] {
        std::array<std::array<CVec, kDelays / kLanes>, kCarriers> made{};
        for (int column = 0; column < kCarriers; ++column) {
            const int k = subcarrier(column);
            const double taper = (1 + std::cos(kPi * k / 29)) / std::sqrt(83.0);
            for (int i = 0; i < kDelays; ++i)
                made[column][i / kLanes].set(
                    i % kLanes, Sample(taper * unit_phasor(2 * kPi * k * (kEarliest + i) / kFftSize)));
        }
        return made;
    }();
    return transform;
}

template <int Vectors> DelaySubspace::Coefficients project_on(const DelaySubspace& subspace, const Row& row) {
    // Two sums, so that one need not wait for the other.
    DelaySubspace::Coefficients even{}, odd{};
    for (int column = 0; column < kCarriers; column += 2) {
        const CVec& source = row[column / kLanes];
        const CVec first = splat(source.get(column % kLanes)),
                   second = splat(source.get(column % kLanes + 1));
        for (int v = 0; v < Vectors; ++v) {
            add_product(even[v], first, subspace.transposed[column][v]);
            add_product(odd[v], second, subspace.transposed[column + 1][v]);
        }
    }
    for (int v = 0; v < Vectors; ++v)
        even[v] = even[v] + odd[v];
    return even;
}

} // namespace

Row load_row(const Sample* values) {
    Row row;
    for (int v = 0; v < kCarriers / kLanes; ++v)
        row[v] = load(values + v * kLanes);
    for (int column = kCarriers / kLanes * kLanes; column < kCarriers; ++column)
        row[column / kLanes].set(column % kLanes, values[column]);
    return row;
}

Row phase_ramp(double slope) {
    Sample values[kCarriers];
    const Complex step = unit_phasor(slope);
    Complex phasor = step;
    for (int k = 1; k <= kCarriers / 2; ++k, phasor *= step) {
        values[kCarriers / 2 - 1 + k] = Sample(phasor);
        values[kCarriers / 2 - k] = Sample(std::conj(phasor));
    }
    return load_row(values);
}

DelaySubspace::Coefficients DelaySubspace::project(const Row& row) const {
    if (size <= kMaxSize / 4)
        return project_on<kVectors / 4>(*this, row);
    return size <= kMaxSize / 2 ? project_on<kVectors / 2>(*this, row) : project_on<kVectors>(*this, row);
}

Row DelaySubspace::expand(const Coefficients& coefficients) const {
    Row row;
    for (int i = 0; i < size; ++i) {
        const CVec weight = splat(coefficients[i / kLanes].get(i % kLanes));
        for (int v = 0; v < kRowVectors; ++v)
            add_product(row[v], weight, shapes[i][v]);
    }
    return row;
}

DelayWindow find_delay_window(const Row& channel, float noise_variance) {
    std::array<CVec, kDelays / kLanes> taps{};
    for (int column = 0; column < kCarriers; ++column)
        for (size_t v = 0; v < taps.size(); ++v)
            add_product(taps[v], splat(channel[column / kLanes].get(column % kLanes)),
                        profile_transform()[column][v]);
    float power[kDelays];
    for (int i = 0; i < kDelays; ++i)
        power[i] = std::norm(taps[i / kLanes].get(i % kLanes));

    // The missing centre subcarrier leaves a floor of -29 dB at every delay.
    const float peak = *std::max_element(power, power + kDelays);
    const float threshold = std::pow(std::sqrt(6 * noise_variance) + std::sqrt(peak) * 0.05f, 2.f);
    int first = -kEarliest - 1, last = -kEarliest + 1;
    for (int i = 0; i < kDelays; ++i)
        if (power[i] > threshold) {
            first = std::min(first, i);
            last = std::max(last, i);
        }
    return {kEarliest + 0.5 * (first + last), &subspace_for(last - first + 1)};
}

} // namespace gr::multipath
