#include <gnuradio/multipath/phy/bcjr.h>
#include <gnuradio/multipath/phy/layout.h>
#include <gnuradio/multipath/phy/viterbi.h>

#include <algorithm>
#include <cmath>

// The states and butterflies are those of viterbi.cc.

namespace gr::multipath {
namespace {

constexpr int kButterflies = 32;
// These keep every product of probabilities a normal number of single precision.
constexpr float kSurest = 12, kLeast = 1e-12f;

using States = std::array<float, 2 * kButterflies>;
using Branches = std::array<float, kButterflies>;

// For each pair of code bits 2 A + B: one for the butterflies whose straight branches send it, else zero.
const std::array<Branches, 4> kSends = [] {
    std::array<Branches, 4> sends{};
    for (int j = 0; j < kButterflies; ++j)
        sends[2 * __builtin_parity(2 * j & kGeneratorA) + __builtin_parity(2 * j & kGeneratorB)][j] = 1;
    return sends;
}();

// The probabilities of one step's two code bits, indexed by their values.
struct Step {
    explicit Step(const float* soft) {
        for (int i = 0; i < 2; ++i) {
            const float odds = std::exp(std::clamp(soft[i], -kSurest, kSurest));
            bits[i][0] = 1 / (1 + odds), bits[i][1] = odds / (1 + odds);
        }
    }
    // The crossing branches send the complement of the straight ones.
    Branches branches(int crossing) const {
        Branches of{};
        for (int pair = 0; pair < 4; ++pair) {
            const float both = bits[0][pair >> 1 ^ crossing] * bits[1][(pair & 1) ^ crossing];
            for (int j = 0; j < kButterflies; ++j)
                of[j] += kSends[pair][j] * both;
        }
        return of;
    }

    float bits[2][2];
};

void normalise(States& states) {
    float total = 0;
#pragma omp simd reduction(+ : total)
    for (size_t s = 0; s < states.size(); ++s)
        total += states[s];
    const float scale = 1 / total;
    for (float& state : states)
        state = state * scale + kLeast;
}

void forbid_a_one(States& states) {
    for (int j = 0; j < kButterflies; ++j)
        states[2 * j + 1] = 0;
}

} // namespace

void infer_code_bits(const float* soft, int count, int tail, float* extrinsic) {
    const auto is_tail = [&](int i) { return i >= tail && i < tail + kTailBits; };
    std::vector<Step> steps;
    steps.reserve(count);
    std::vector<States> before(count + 1);
    before[0][0] = 1;
    for (int i = 0; i < count; ++i) {
        const Step& step = steps.emplace_back(soft + 2 * i);
        const Branches straight = step.branches(0), crossing = step.branches(1);
        const States from = before[i];
        States& to = before[i + 1];
        for (int j = 0; j < kButterflies; ++j) {
            to[2 * j] = from[j] * straight[j] + from[j + kButterflies] * crossing[j];
            to[2 * j + 1] = from[j] * crossing[j] + from[j + kButterflies] * straight[j];
        }
        if (is_tail(i))
            forbid_a_one(to);
        normalise(to);
    }

    States after;
    after.fill(1);
    for (int i = count - 1; i >= 0; --i) {
        if (is_tail(i))
            forbid_a_one(after);
        const Branches straight = steps[i].branches(0), crossing = steps[i].branches(1);
        const States& from = before[i];
        Branches even, odd, along, across;
        for (int j = 0; j < kButterflies; ++j) {
            even[j] = after[2 * j], odd[j] = after[2 * j + 1];
            along[j] = from[j] * even[j] + from[j + kButterflies] * odd[j];
            across[j] = from[j] * odd[j] + from[j + kButterflies] * even[j];
        }
        float pairs[4];
        for (int pair = 0; pair < 4; ++pair) {
            float total = kLeast * kLeast;
#pragma omp simd reduction(+ : total)
            for (int j = 0; j < kButterflies; ++j)
                total += kSends[pair][j] * along[j] + kSends[3 - pair][j] * across[j];
            pairs[pair] = total;
        }
        const auto& [a, b] = steps[i].bits;
        extrinsic[2 * i] =
            std::log((pairs[2] * b[0] + pairs[3] * b[1]) / (pairs[0] * b[0] + pairs[1] * b[1]));
        extrinsic[2 * i + 1] =
            std::log((pairs[1] * a[0] + pairs[3] * a[1]) / (pairs[0] * a[0] + pairs[2] * a[1]));
        for (int j = 0; j < kButterflies; ++j) {
            after[j] = straight[j] * even[j] + crossing[j] * odd[j];
            after[j + kButterflies] = crossing[j] * even[j] + straight[j] * odd[j];
        }
        normalise(after);
    }
}

} // namespace gr::multipath
