// What a fit's residual says of the frame.
#pragma once

#include <gnuradio/multipath/estimation/evaluation.h>

namespace gr::multipath {

// Flags the rows whose error is several times the usual one: interference hit them, or they do not hold what
// X says. Returns whether there are any.
bool find_spoilt_rows(const Observation& data, const Evaluation& at, bool* spoilt);

// The variance of the white part of the residual, from differences between rows.
double white_noise(const Observation& data, const Evaluation& at);

} // namespace gr::multipath
