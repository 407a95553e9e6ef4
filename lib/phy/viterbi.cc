#include <gnuradio/multipath/phy/viterbi.h>

#include <algorithm>
#include <cstring>
#include <memory>

#ifdef __AVX2__
#include <immintrin.h>
#endif

// A state is the last six bits, newest in bit 0. Butterfly j takes states j and j + 32 to 2j and 2j + 1.
// Both generators tap the first and last cell, so a butterfly's four branches are plus or minus one metric.

namespace gr::multipath {
namespace {

#ifdef __AVX2__
constexpr int kWidth = 16;
#else
constexpr int kWidth = 8;
#endif
constexpr int kGroups = 32 / kWidth;
using Metrics = int16_t __attribute__((vector_size(2 * kWidth)));

// Metrics span at most 12 branches and gain at most one a step: (12 + 32) * 2 * kMaxSoft fits in 15 bits.
constexpr int kStepsPerRescale = 32;
constexpr int kStretches = 4;
constexpr int16_t kImpossible = -12 * 2 * kMaxSoft;

Metrics branch_signs(int generator, int group) {
    Metrics signs{};
    for (int lane = 0; lane < kWidth; ++lane)
        signs[lane] = __builtin_parity(2 * (group * kWidth + lane) & generator) ? 1 : -1;
    return signs;
}

#ifdef __AVX2__
void interleave(Metrics even, Metrics odd, Metrics* out) {
    const __m256i low = _mm256_unpacklo_epi16(__m256i(even), __m256i(odd));
    const __m256i high = _mm256_unpackhi_epi16(__m256i(even), __m256i(odd));
    out[0] = Metrics(_mm256_inserti128_si256(low, _mm256_castsi256_si128(high), 1));
    out[1] = Metrics(_mm256_permute2x128_si256(low, high, 0x31));
}

void store_choices(const Metrics* even, const Metrics* odd, uint64_t* word) {
    for (int group = 0; group < kGroups; ++group) {
        const uint32_t half = _mm256_movemask_epi8(
            _mm256_blendv_epi8(__m256i(odd[group]), __m256i(even[group]), _mm256_set1_epi16(0x00ff)));
        std::memcpy(reinterpret_cast<char*>(word) + 4 * group, &half, 4);
    }
}

unsigned choice_bit(unsigned state) {
    return state;
}
#else
void interleave(Metrics e, Metrics o, Metrics* out) {
    out[0] = Metrics{e[0], o[0], e[1], o[1], e[2], o[2], e[3], o[3]};
    out[1] = Metrics{e[4], o[4], e[5], o[5], e[6], o[6], e[7], o[7]};
}

void store_choices(const Metrics* even, const Metrics* odd, uint64_t* word) {
    using Bytes = uint8_t __attribute__((vector_size(8)));
    Metrics packed{};
    for (int group = 0; group < kGroups; ++group)
        packed |= ((even[group] & 1) | (odd[group] & 2)) << 2 * group;
    const Bytes bytes = __builtin_convertvector(packed, Bytes);
    std::memcpy(word, &bytes, 8);
}

unsigned choice_bit(unsigned state) {
    static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
    return (state >> 1 & 7) * 8 + (state >> 4) * 2 + (state & 1);
}
#endif

Metrics larger(Metrics a, Metrics b) {
    return a > b ? a : b;
}

void forward(const int16_t* soft, int count, uint64_t* choices) {
    Metrics signs_a[kGroups], signs_b[kGroups], metric[2 * kGroups];
    for (int group = 0; group < kGroups; ++group) {
        signs_a[group] = branch_signs(kGeneratorA, group);
        signs_b[group] = branch_signs(kGeneratorB, group);
    }
    Metrics first = kImpossible - Metrics{};
    std::fill_n(metric, 2 * kGroups, first);
    first[0] = 0;
    metric[0] = first;

    for (int start = 0; start < count; start += kStepsPerRescale) {
        for (int step = start, end = std::min(count, start + kStepsPerRescale); step < end; ++step) {
            Metrics next[2 * kGroups], even_choice[kGroups], odd_choice[kGroups];
            for (int group = 0; group < kGroups; ++group) {
                // The upper sixteen butterflies differ from the lower ones in a cell that only A taps.
                const int twin = group % (kGroups / 2);
                const Metrics a = signs_a[twin] * soft[2 * step], b = signs_b[twin] * soft[2 * step + 1];
                const Metrics branch = group == twin ? b + a : b - a;
                const Metrics low = metric[group], high = metric[group + kGroups];
                const Metrics even = larger(low + branch, high - branch);
                const Metrics odd = larger(low - branch, high + branch);
                even_choice[group] = even == high - branch;
                odd_choice[group] = odd == high + branch;
                interleave(even, odd, next + 2 * group);
            }
            store_choices(even_choice, odd_choice, choices + step);
            for (int i = 0; i < 2 * kGroups; ++i)
                metric[i] = next[i];
        }
        const int16_t reference = metric[0][0];
        for (auto& part : metric)
            part -= reference;
    }
}

} // namespace

void viterbi_decode(const int16_t* soft, int count, uint8_t* bits) {
    const std::unique_ptr<uint64_t[]> choices(new uint64_t[count]);
    forward(soft, count, choices.get());
    const auto step_back = [&](int step, unsigned state) {
        bits[step] = state & 1;
        return state >> 1 | unsigned(choices[step] >> choice_bit(state) & 1) << 5;
    };

    // Each step back must wait for the one before, so trace several stretches at once. All but the last
    // start from a guess, and are mended from the true state until they join their first trace.
    const int stretch = count / kStretches;
    unsigned ends[kStretches] = {}, state = 0;
    for (int step = count - 1; step >= kStretches * stretch; --step)
        state = step_back(step, state);
    ends[kStretches - 1] = state;
    for (int step = stretch - 1; step >= 0; --step)
        for (int i = 0; i < kStretches; ++i)
            ends[i] = step_back(i * stretch + step, ends[i]);
    for (int i = kStretches - 2; i >= 0; --i) {
        unsigned guessed = 0;
        state = ends[i + 1];
        for (int step = (i + 1) * stretch - 1; step >= i * stretch && state != guessed; --step) {
            guessed = step_back(step, guessed);
            state = step_back(step, state);
        }
        if (state != guessed)
            ends[i] = state;
    }
}

} // namespace gr::multipath
