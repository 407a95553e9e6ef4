// A model's channel at any times, without its walks. The filters' change multiplies it too.
#pragma once

#include <gnuradio/multipath/fit/model.h>
#include <gnuradio/multipath/fit/solver/folded_axis.h>

namespace gr::multipath {

// Multiplies each component's row of vectors by its gain on this antenna.
inline void scale_shapes(const CVec* shapes, const Model& model, int antenna, long vectors, CVec* out) {
    for (const Component& component : model.components) {
        const CVec gain = splat(Sample(component.gains[antenna]));
        for (long v = 0; v < vectors; ++v)
            *out++ = *shapes++ * gain;
    }
}

class Synthesiser {
public:
    // Makes a row of vectors for each antenna and time t, with the values
    //
    //   exp(j clock t f) sum_p gain[p, antenna] exp(j doppler_p t - j delay_p f)
    void operator()(const Model& model, const FoldedAxis& time, const FoldedAxis& frequency,
                    const Modes& modes, int antennas, std::vector<CVec>& out);

private:
    Waves waves_;
    std::vector<float> factors_;
    std::vector<CVec> shapes_, scaled_, sums_, turns_;
};

} // namespace gr::multipath
