// Tells from a frame's samples whether they were clipped, on whatever scale they come.
//
// The I and Q of OFDM data symbols are nearly Gaussian. A converter or a format cuts each at a rail, so that
// many values equal the largest. A filter after it smears the rail, as a radio's decimator does, but the
// samples y stay too flat and too square. With P = mean |y|^2,
//
//   flatness = mean |y|^4 / P^2 - 2        squareness = mean Re y^4 / P^2
//
// Both are zero for Gaussian samples, and half the excess kurtosis of I and Q for clipped ones. A sender's
// amplifier flattens them too, but leaves them round. So does a shift of frequency after the converter, which
// is why flatness alone counts only close to a full scale of one.
#pragma once

#include <gnuradio/multipath/phy/lanes.h>

namespace gr::multipath {

// raw: the samples of the data symbols, as they came. cleaned: the same without tones.
bool is_clipped(const Sample* raw, const Sample* cleaned, int count, Sample dc);

} // namespace gr::multipath
