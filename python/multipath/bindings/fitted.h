// A frame's result as Python holds it: Fitted in estimation/joint.py. Its lists are made only when they are
// asked for, since a record is written straight from the estimate.
#pragma once

#include "bindings.h"

#include <gnuradio/multipath/fit/estimate.h>

namespace gr::multipath {

struct Fitted : Estimate {
    int antennas;
    py::object channel, cleaned;
};

} // namespace gr::multipath
