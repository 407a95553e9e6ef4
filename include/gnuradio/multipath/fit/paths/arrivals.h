// Sorts a fit's components into distinct arrivals and scatter, and says how well each arrival is placed.
//
// In white noise, a component with the evidence E (see Posterior) is placed to a variance of about
//
//   3 / (2 pi^2 E)  square resolution cells,
//
// which is the Cramer-Rao bound. That holds if the channel is a few paths and nothing else. A street instead
// has rays of every strength. The fit's weakest components are then only just above the detection threshold,
// and each component also stands for the unseen rays around it, which pull it aside far more than noise does.
// So the number of barely detected components tells how dense the channel is, and that sets the level of the
// clutter that takes the place of the noise:
//
//   variance = noise's variance + 1 / (12 + E / (clutter * 3 / (2 pi^2)))
//
// The 12 is that of a place that is known only to lie within the cell. A component is an arrival if its
// evidence is of the order of the clutter or more, and if it lies well apart from every stronger arrival by
// those variances.
#pragma once

#include <gnuradio/multipath/fit/paths/posterior.h>
#include <gnuradio/multipath/fit/search/search.h>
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

// Shares of the frame's power.
struct Misfit {
    double explained;  // by the fit
    double structured; // what is left and is not white, such as a path outside the region
    double response;   // by which the radios' response may be wrong
};

Arrivals find_arrivals(const Search& search, const EstimatorSettings& settings, const Misfit& misfit);

} // namespace gr::multipath
