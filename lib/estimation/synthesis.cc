#include <gnuradio/multipath/estimation/combine.h>
#include <gnuradio/multipath/estimation/synthesis.h>

namespace gr::multipath {

void synthesise(const Model& model, const std::vector<double>& time, const std::vector<double>& frequency,
                const Modes& modes, int antennas, Symbols& out) {
    const int rows = int(time.size()), columns = int(frequency.size()), vectors = vectors_for(columns);
    const std::vector<Complex> change = filter_change(modes, model, columns);
    std::vector<Vec> lanes(vectors, Vec{});
    std::vector<CVec> shapes(size_t(model.size()) * vectors), row(vectors);
    for (int k = 0; k < columns; ++k) {
        lanes[k / kLanes][k % kLanes] = float(frequency[k]);
        for (int p = 0; p < model.size(); ++p)
            shapes[p * vectors + k / kLanes].set(
                k % kLanes, Sample(change[k] * unit_phasor(-model.components[p].delay * frequency[k])));
    }
    std::vector<float> re(size_t(rows) * model.size()), im(re.size());
    for (int p = 0; p < model.size(); ++p) {
        const double doppler = model.components[p].doppler;
#pragma omp simd
        for (int l = 0; l < rows; ++l) {
            double c, s;
            unit_phasor(doppler * time[l], c, s);
            re[size_t(p) * rows + l] = float(c), im[size_t(p) * rows + l] = float(s);
        }
    }
    out.resize(antennas * rows, columns);
    std::vector<Sample> padded(vectors * kLanes), factors(model.size());
    for (int m = 0; m < antennas; ++m)
        for (int l = 0; l < rows; ++l) {
            for (int p = 0; p < model.size(); ++p)
                factors[p] = Sample(model.components[p].gains[m]) *
                             Sample(re[size_t(p) * rows + l], im[size_t(p) * rows + l]);
            combine(factors.data(), model.size(), shapes.data(), vectors, row.data());
            for (int v = 0; v < vectors; ++v)
                store(model.clock == 0 ? row[v]
                                       : row[v] * unit_phasor(lanes[v] * float(model.clock * time[l])),
                      &padded[v * kLanes]);
            std::copy_n(padded.begin(), columns, &out(m * rows + l, 0));
        }
}

} // namespace gr::multipath
