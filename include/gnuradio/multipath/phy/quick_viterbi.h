// A Viterbi decoder that takes half the work of viterbi_decode, and nearly always finds the same bits.
//
// Its path metrics are bytes that saturate, and it decodes parts of a frame apart, with an overlap.
// Neither is exact, so a frame whose FCS then fails must be decoded again with viterbi_decode.
#pragma once

#include <cstdint>

namespace gr::multipath {

// Takes what viterbi_decode does, but writes the bits packed into count / 8 bytes, the first bit in bit 0.
// Returns false and does nothing unless the code is of whole bytes and a tail, and has some 30 bytes or more,
// and the processor has AVX2.
bool quick_viterbi_decode(const int16_t* soft, int count, uint8_t* bytes);

} // namespace gr::multipath
