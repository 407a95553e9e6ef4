// Tells a frame that was sent on the next channel.
//
// Sampling at the bandwidth folds that channel onto the same subcarriers, so its frames can decode. They come
// through the skirt of the receiver's filter, which falls steadily from one edge of the band to the other. A
// fade near one edge tilts the band too, but hardly lowers its first half.
#pragma once

#include <gnuradio/multipath/phy/streams.h>

namespace gr::multipath {

// 1 for the channel above, -1 for that below, and 0 for the receiver's own.
int side_of_sender(const Streams& symbols, int rows);

} // namespace gr::multipath
