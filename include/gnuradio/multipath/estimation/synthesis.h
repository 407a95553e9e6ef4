// A model's channel at any times, without its walks. The filters' change multiplies it too.
#pragma once

#include <gnuradio/multipath/estimation/symbols.h>

namespace gr::multipath {

// out[antenna * times + i, k] = exp(j clock t_i f_k) sum_p gain[p, antenna] exp(j doppler_p t_i - j delay_p
// f_k)
void synthesise(const Model& model, const std::vector<double>& time, const std::vector<double>& frequency,
                const Modes& modes, int antennas, Symbols& out);

} // namespace gr::multipath
