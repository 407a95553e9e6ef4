// Decides which of a fit's components deserve to be called paths.
#pragma once

#include <gnuradio/multipath/estimation/fit.h>

namespace gr::multipath {

// One component, or several that stand for one thing: then at their centre, with their joint power.
struct Group {
    Path path;
    double delay_spread = 0, doppler_spread = 0; // variances among the members
};

struct SelectionRules {
    int max_paths;
    double dynamic_range;
    double threshold; // of a path's energy over the level of the scatter around it
    double scatter;   // the energy in the residual that is not white
};

// How many resolution cells the components reach over.
double cells_covered(const Observation& data, const Model& model);

// Components form a group where they cancel, where their variances cannot tell them apart, or (with
// radio errors) where they look like one tap whose gain fades. A lone one whose variance says that it is not
// there, and groups that are too weak or no more than the highest peaks of scatter, are left out. The
// strongest always stays.
std::vector<Group> select_paths(const Observation& data, const Fit& fit, const Constraints& limits,
                                const SelectionRules& rules);

} // namespace gr::multipath
