// How a fit's power is spread over delay and Doppler, and how much of it is scatter.
//
// A component has the power sum_m |gain[m]|^2 over the antennas. A spread is the standard deviation of the
// components' delays or Dopplers, weighted by that power.
#pragma once

#include <gnuradio/multipath/fit/estimate.h>

namespace gr::multipath {

struct Powers {
    double delay_spread = 0, doppler_spread = 0;
    double scatter_share = 0;
};

double power_of(const Wave& wave);
Powers powers_of(const Estimate& estimate);

} // namespace gr::multipath
