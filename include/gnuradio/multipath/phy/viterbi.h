// Soft Viterbi decoder of the K = 7, rate 1/2 code with generators 133 and 171 (octal).
#pragma once

#include <cstdint>

namespace gr::multipath {

// The generators, with the newest bit in bit 0.
constexpr int kGeneratorA = 0x6d, kGeneratorB = 0x4f;

// Larger soft values could overflow the 16-bit path metrics.
constexpr int kMaxSoft = 255;

// soft: two values per bit, positive for a one and zero where punctured. The code starts and ends in
// state zero. Writes `count` bits, one a byte.
void viterbi_decode(const int16_t* soft, int count, uint8_t* bits);

} // namespace gr::multipath
