// Where else to search, if power seems to lie outside the region.
//
// A path just outside is imitated by large components that cancel, and some of those press against the edge.
// One further out stays in the residual e. It turns that from row to row and from subcarrier to subcarrier:
//
//   doppler = arg sum e[l + 1, k] conj(e[l, k]),   delay = -arg sum e[l, k + 1] conj(e[l, k])
//
// Either sign only raises a suspicion, and a new fit in the
// wider region decides.
#pragma once

#include <gnuradio/multipath/fit/frame/observation.h>

#include <optional>

namespace gr::multipath {

// given: the region that was asked for. present: the one in which the model was fitted. A delay repeats, so
// there may be two regions: one that reaches it as a late echo, and one as an early one.
std::vector<Region> wider_regions(const Region& given, const Region& present, const Observation& data,
                                  const Model& model, std::optional<Place> of_residual);

} // namespace gr::multipath
