// What the convolutional code says of each of its bits, by the forward-backward algorithm (Bahl, Cocke,
// Jelinek and Raviv, 1974).
#pragma once

namespace gr::multipath {

// soft: two log-likelihood ratios for each of `count` bits, positive for a one and zero where punctured.
// extrinsic: gets for each of those the ratio that all the others give it.
// tail: the first of the six bits that are known to be zero. It may lie past the end.
void infer_code_bits(const float* soft, int count, int tail, float* extrinsic);

} // namespace gr::multipath
