// Puts neighbouring frames of a sender on common axes.
//
// Each record counts from its own first path. When a weak early path comes and goes, or a fading one changes
// its Doppler, all of a frame's components move together. An average over such frames would be smeared.
#pragma once

#include "channel.h"

namespace gr::multipath::statistics {

// Moves the channels onto the axes of their usual first path. cfo: each frame's carrier offset, or NaN.
//
// Returns the variance in Doppler that those axes hide. A first path that fades takes its own Doppler into
// the carrier offset. In Gaussian fading the phase turns as fast as the level changes, so the frames' level
// rates tell how much that is, and the scatter of the carrier offsets bounds it.
double align(std::vector<Channel>& channels, const std::vector<double>& cfo);

// The moments of the frames' mean profile: the variance within the frames, and that among them.
Moments pooled(const std::vector<Channel>& channels, Moments Channel::*axis);

} // namespace gr::multipath::statistics
