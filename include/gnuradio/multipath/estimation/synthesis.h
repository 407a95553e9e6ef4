// A model's channel at any times, without its walks. The filters' change multiplies it too.
#pragma once

#include <gnuradio/multipath/estimation/folded_axis.h>
#include <gnuradio/multipath/estimation/symbols.h>

namespace gr::multipath {

class Synthesiser {
public:
    // out[antenna * times + i, k] = exp(j clock t_i f_k) sum_p gain[p, antenna] exp(j doppler_p t_i - j
    // delay_p f_k)
    void operator()(const Model& model, const FoldedAxis& time, const FoldedAxis& frequency,
                    const Modes& modes, int antennas, Symbols& out);

private:
    Waves waves_;
    std::vector<double> slopes_;
    std::vector<float> factors_;
    std::vector<CVec> shapes_, scaled_, sums_;
};

} // namespace gr::multipath
