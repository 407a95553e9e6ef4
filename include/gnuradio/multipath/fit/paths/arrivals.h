// Chooses which of a fit's components are distinct arrivals. All others are scatter.
//
// In white noise, a component with the evidence E is placed to a variance of about
//
//   3 / (2 pi^2 E)  square resolution cells,
//
// which is the Cramer-Rao bound. Clutter takes the place of the noise. A component is an arrival if its
// evidence is of the order of the clutter or more, if it lies well apart from every stronger arrival by such
// variances, if it cannot be a ghost of one, and if its deviation in delay is well under a cell.
#pragma once

#include <gnuradio/multipath/fit/paths/clutter.h>
#include <gnuradio/multipath/fit/settings.h>

namespace gr::multipath {

struct Arrival {
    Component component;
    double delay_std, doppler_std;
    double relative_delay_std, relative_doppler_std; // of the difference from the first arrival
    GainCovariance gain_covariance;                  // of the real and imaginary parts, from noise alone
    double clutter_variance = 0;                     // what the rays around it add to that of each part
};

// Each in order of delay. Together they are the whole fit.
struct Arrivals {
    std::vector<Arrival> paths;
    std::vector<Component> scatter;
    bool is_dense = false; // whether there certainly is clutter
};

Arrivals find_arrivals(const Search& search, const EstimatorSettings& settings, const Misfit& misfit);

} // namespace gr::multipath
