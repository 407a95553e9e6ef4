#include <gnuradio/multipath/phy/delay_subspace.h>

#include <Eigen/Eigenvalues>

#include <algorithm>

namespace gr::multipath {
namespace {

// Delays that the profile covers, in samples from the frame timing.
constexpr int kEarliest = -10;
constexpr int kDelays = 32;

constexpr int kHalf = kCarriers / 2, kPairs = kLanes / 2;

DelaySubspace make_subspace(int span) {
    const auto correlation = [&](int distance) {
        const double x = kPi * span * distance / kFftSize;
        return distance ? std::sin(x) / x : 1;
    };
    DelaySubspace made;
    for (int odd = 0; odd < 2; ++odd) {
        Eigen::MatrixXd covariance(kHalf, kHalf); // over the subcarriers from 1 up
        for (int a = 0; a < kHalf; ++a)
            for (int b = 0; b < kHalf; ++b)
                covariance(a, b) = correlation(a - b) + (odd ? -1 : 1) * correlation(a + b + 2);
        const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(covariance);
        for (int i = odd, source = kHalf - 1; i < DelaySubspace::kMaxSize; i += 2, --source) {
            if (solver.eigenvalues()[source] < 1e-4)
                break;
            made.size = std::max(made.size, i + 1);
            made.variance[i / kLanes][i % kLanes] = float(solver.eigenvalues()[source]);
            for (int k = 0; k < kHalf; ++k) {
                const float value = float(solver.eigenvectors()(k, source) / std::sqrt(2.));
                made.shapes[i / 2][k / kPairs][2 * (k % kPairs) + odd] = value;
                made.transposed[k][i / kLanes][i % kLanes] = value;
            }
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

// A Hann-tapered inverse DFT of unit noise gain; the taper keeps sidelobes from passing for echoes. It has a
// row for each positive subcarrier.
const auto& profile_transform() {
    static const auto transform = [] {
        std::array<std::array<CVec, kDelays / kLanes>, kHalf> made{};
        for (int k = 1; k <= kHalf; ++k) {
            const double taper = (1 + std::cos(kPi * k / 29)) / std::sqrt(83.0);
            for (int i = 0; i < kDelays; ++i)
                made[k - 1][i / kLanes].set(
                    i % kLanes, Sample(taper * unit_phasor(2 * kPi * k * (kEarliest + i) / kFftSize)));
        }
        return made;
    }();
    return transform;
}

// Replaces each pair of lanes by its sum and its difference.
Vec fold(Vec a) {
    return swap_pairs(a) + a * pairs_of(1, -1);
}

template <int Vectors>
void project_on(const DelaySubspace& subspace, const Row& row, DelaySubspace::Coefficients& coefficients) {
    Vec re[kRowVectors], im[kRowVectors];
    for (int v = 0; v < kRowVectors; ++v)
        re[v] = fold(row[v].re), im[v] = fold(row[v].im);
    // Two sums, so that one need not wait for the other.
    CVec totals[2][Vectors];
#pragma GCC unroll 26
    for (int k = 0; k < kHalf; ++k)
        for (int v = 0; v < Vectors; ++v)
            add_product(totals[k % 2][v],
                        {repeat_pair(re[k / kPairs], k % kPairs), repeat_pair(im[k / kPairs], k % kPairs)},
                        subspace.transposed[k][v]);
    for (int v = 0; v < Vectors; ++v)
        coefficients[v] = totals[0][v] + totals[1][v];
}

} // namespace

void DelaySubspace::project(const Row& row, Coefficients& coefficients) const {
    constexpr std::array by_quarters = {project_on<kVectors / 4>, project_on<kVectors / 2>,
                                        project_on<3 * kVectors / 4>, project_on<kVectors>};
    by_quarters[(size - 1) / (kMaxSize / 4)](*this, row, coefficients);
}

void DelaySubspace::expand(const Coefficients& coefficients, Row& row) const {
    CVec folded[kRowVectors];
    for (int pair = 0; 2 * pair < size; ++pair) {
        const CVec& source = coefficients[pair / kPairs];
        const CVec weights{repeat_pair(source.re, pair % kPairs), repeat_pair(source.im, pair % kPairs)};
        for (int v = 0; v < kRowVectors; ++v)
            add_product(folded[v], weights, shapes[pair][v]);
    }
    for (int v = 0; v < kRowVectors; ++v)
        row[v].re = fold(folded[v].re), row[v].im = fold(folded[v].im);
}

DelayWindow find_delay_window(const Row& channel, float noise_variance) {
    std::array<CVec, kDelays / kLanes> taps{};
    const auto& transform = profile_transform();
    for (int k = 0; k < kHalf; ++k) {
        // The subcarriers k and -k meet the cosine with their sum, and the sine with j times their
        // difference.
        const Sample upper = value_at(channel, kHalf + k), lower = value_at(channel, kHalf - 1 - k);
        const CVec even = splat(upper + lower), odd = splat(Sample(0, 1) * (upper - lower));
        for (size_t v = 0; v < taps.size(); ++v) {
            add_product(taps[v], even, transform[k][v].re);
            add_product(taps[v], odd, transform[k][v].im);
        }
    }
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
