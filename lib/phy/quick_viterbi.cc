#include <gnuradio/multipath/phy/quick_viterbi.h>
#include <gnuradio/multipath/phy/viterbi.h>

#ifdef __AVX2__
#include <immintrin.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <memory>

// A state is the last six bits, newest in bit 5. Butterfly j takes states 2j and 2j + 1 to j and j + 32. A
// step back is then state = 2 state + choice, so the traced bits collect in one word.
//
// A metric is the sum of the soft values that speak against a path. That of the best path grows only where
// the channel made an error, and those that saturate are hopeless anyway.

namespace gr::multipath {
namespace {

constexpr int kMemory = 6;
constexpr int kBlock = 32;   // steps between rescalings
constexpr int kOverlap = 96; // steps within which survivors merge, also at rate 3/4

using Costs = std::array<uint32_t, kBlock>;

// For each step, byte 2a + b is the cost of the code bits a and b. A nat counts 2.
void find_costs(const int16_t* soft, Costs& costs) {
    const __m256i zero = _mm256_setzero_si256();
    const __m256i of_a =
        _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 0, 1, 1, 4, 4, 5, 5, 8, 8, 9, 9, 12, 12, 13, 13));
    const __m256i of_b =
        _mm256_broadcastsi128_si256(_mm_setr_epi8(2, 3, 2, 3, 6, 7, 6, 7, 10, 11, 10, 11, 14, 15, 14, 15));
    for (int step = 0; step < kBlock; step += 8) {
        const __m256i values = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(soft + 2 * step));
        const __m256i quarters = _mm256_mulhrs_epi16(values, _mm256_set1_epi16(1 << 13));
        const __m256i against_zero = _mm256_max_epi16(quarters, zero);
        const __m256i against_one = _mm256_sub_epi16(against_zero, quarters);
        const __m256i pairs = _mm256_or_si256(against_zero, _mm256_slli_epi16(against_one, 8));
        _mm256_storeu_si256(
            reinterpret_cast<__m256i*>(&costs[step]),
            _mm256_add_epi8(_mm256_shuffle_epi8(pairs, of_a), _mm256_shuffle_epi8(pairs, of_b)));
    }
}

// The code bits, as 2a + b, of the branch from each state 2j to j. The other branches have these or both
// inverted.
constexpr auto kBranches = [] {
    std::array<uint8_t, 32> made{};
    for (int j = 0; j < 32; ++j) {
        int cells = 0; // in the generators' order
        for (int age = 1; age < kMemory; ++age)
            cells |= (j >> (kMemory - 1 - age) & 1) << age;
        made[j] = uint8_t(2 * __builtin_parity(cells & kGeneratorA) + __builtin_parity(cells & kGeneratorB));
    }
    return made;
}();

struct Metrics {
    __m256i even, odd; // of the states 2j and 2j + 1

    // A bit of `choices` is set where the path into that state comes from an odd one.
    void step(uint32_t costs, uint64_t* choices) {
        const __m256i branches = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(kBranches.data()));
        const __m256i table = _mm256_set1_epi32(int(costs)), same = _mm256_shuffle_epi8(table, branches);
        const __m256i inverted = _mm256_shuffle_epi8(table, _mm256_xor_si256(branches, _mm256_set1_epi8(3)));
        const __m256i low =
            survivors(_mm256_adds_epu8(even, same), _mm256_adds_epu8(odd, inverted), choices, 0);
        const __m256i high =
            survivors(_mm256_adds_epu8(even, inverted), _mm256_adds_epu8(odd, same), choices, 1);
        even = _mm256_inserti128_si256(low, _mm256_castsi256_si128(high), 1);
        odd = _mm256_permute2x128_si256(low, high, 0x31);
    }

    // Returns them with the even states in the lower half.
    static __m256i survivors(__m256i from_even, __m256i from_odd, uint64_t* choices, int half) {
        const __m256i best = _mm256_min_epu8(from_even, from_odd);
        const uint32_t mask = _mm256_movemask_epi8(_mm256_cmpeq_epi8(best, from_odd));
        std::memcpy(reinterpret_cast<char*>(choices) + sizeof mask * half, &mask, sizeof mask);
        const __m128i apart = _mm_setr_epi8(0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15);
        return _mm256_permute4x64_epi64(_mm256_shuffle_epi8(best, _mm256_broadcastsi128_si256(apart)), 0xd8);
    }

    // After rescale().
    unsigned best_state() const {
        const auto zeros = [](__m256i metrics) {
            return uint32_t(_mm256_movemask_epi8(_mm256_cmpeq_epi8(metrics, _mm256_setzero_si256())));
        };
        return zeros(even) ? 2 * __builtin_ctz(zeros(even)) : 2 * __builtin_ctz(zeros(odd)) + 1;
    }

    void rescale() {
        const __m256i both = _mm256_min_epu8(even, odd);
        __m128i least = _mm_min_epu8(_mm256_castsi256_si128(both), _mm256_extracti128_si256(both, 1));
        least = _mm_minpos_epu16(_mm_min_epu8(least, _mm_srli_epi16(least, 8)));
        even = _mm256_subs_epu8(even, _mm256_broadcastb_epi8(least));
        odd = _mm256_subs_epu8(odd, _mm256_broadcastb_epi8(least));
    }
};

// A step must wait for the one before, so several parts of the code are decoded in turn, a step at a time.
// The choice at step t is bit t - kMemory, so `soft` is taken from step kMemory on. Sizes are in bytes.
template <int Parts> bool decode_parts(const int16_t* soft, int count, Metrics start, uint8_t* bytes) {
    constexpr int kMargin = kOverlap / 8, kBlockBytes = kBlock / 8;
    const int size = (count + 2 * kMargin * (Parts - 1)) / (Parts * kBlockBytes) * kBlockBytes + kBlockBytes;
    if (size > count)
        return false;
    const auto offset = [&](int part) { return part * (count - size) / (Parts - 1); };
    const std::unique_ptr<uint64_t[]> choices(new uint64_t[Parts * 8 * size]);

    Metrics metrics[Parts] = {start};
    for (int first = 0; first < 8 * size; first += kBlock) {
        Costs costs[Parts];
        for (int part = 0; part < Parts; ++part)
            find_costs(soft + 2 * (8 * offset(part) + first), costs[part]);
        for (int step = 0; step < kBlock; ++step)
#pragma GCC unroll 4
            for (int part = 0; part < Parts; ++part)
                metrics[part].step(costs[part][step], &choices[(first + step) * Parts + part]);
#pragma GCC unroll 4
        for (int part = 0; part < Parts; ++part)
            metrics[part].rescale();
    }

    // The newest of the bits traced so far is the highest. The last part ends in state zero.
    uint64_t bits[Parts] = {};
#pragma GCC unroll 4
    for (int part = 0; part + 1 < Parts; ++part)
        bits[part] = metrics[part].best_state();
    for (int byte = size - 1; byte >= 0; --byte) {
        for (int step = 8 * byte + 7; step >= 8 * byte; --step)
            for (int part = 0; part < Parts; ++part)
                bits[part] = 2 * bits[part] + (choices[step * Parts + part] >> bits[part] % 64 & 1);
        for (int part = 0; part < Parts; ++part)
            if ((part == 0 || byte >= kMargin) && (part == Parts - 1 || byte < size - kMargin))
                bytes[offset(part) + byte] = uint8_t(bits[part]);
    }
    return true;
}

} // namespace

bool quick_viterbi_decode(const int16_t* soft, int count, uint8_t* bytes) {
    constexpr int kLong = 200; // bytes from which four parts gain more than their overlaps cost
    if (count % 8 != kMemory || count < kBlock)
        return false;
    const __m256i hopeless = _mm256_set1_epi8(-1);
    Metrics start{_mm256_insert_epi8(hopeless, 0, 0), hopeless};
    Costs costs;
    find_costs(soft, costs);
    uint64_t unused;
    for (int step = 0; step < kMemory; ++step)
        start.step(costs[step], &unused);
    return (count / 8 < kLong ? decode_parts<2> : decode_parts<4>)(soft + 2 * kMemory, count / 8, start,
                                                                   bytes);
}

} // namespace gr::multipath
#else
bool gr::multipath::quick_viterbi_decode(const int16_t*, int, uint8_t*) {
    return false;
}
#endif
