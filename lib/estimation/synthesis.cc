#include <gnuradio/multipath/estimation/multiply.h>
#include <gnuradio/multipath/estimation/synthesis.h>

namespace gr::multipath {

void Synthesiser::operator()(const Model& model, const FoldedAxis& time, const FoldedAxis& frequency,
                             const Modes& modes, int antennas, Symbols& out) {
    const int rows = int(time.points.size()), columns = int(frequency.points.size()),
              vectors = vectors_for(columns), size = model.size();
    slopes_.resize(size);
    for (int p = 0; p < size; ++p)
        slopes_[p] = model.components[p].doppler;
    waves_.steer(time, slopes_);
    factors_.resize(size_t(2) * time.size() * size);
    for (int i = 0; i < time.size(); ++i)
        for (int p = 0; p < size; ++p) {
            const Complex turn = waves_.at(i, p);
            factors_[size_t(2 * i) * size + p] = float(turn.real()),
                                            factors_[size_t(2 * i + 1) * size + p] = float(turn.imag());
        }
    for (int p = 0; p < size; ++p)
        slopes_[p] = -model.components[p].delay;
    waves_.steer(frequency, slopes_);
    waves_.unfold(frequency, shapes_);

    const std::vector<Complex> change = filter_change(modes, model, columns);
    std::vector<CVec> filter(vectors), row(vectors);
    std::vector<Vec> lanes(vectors, Vec{});
    for (int k = 0; k < columns; ++k)
        lanes[k / kLanes][k % kLanes] = float(frequency.points[k]),
                              filter[k / kLanes].set(k % kLanes, Sample(change[k]));
    out.resize(antennas * rows, columns);
    scaled_.resize(size_t(size) * vectors);
    for (int m = 0; m < antennas; ++m) {
        for (int p = 0; p < size; ++p)
            for (int v = 0; v < vectors; ++v)
                scaled_[p * vectors + v] =
                    shapes_[p * vectors + v] * filter[v] * splat(Sample(model.components[p].gains[m]));
        multiply({factors_.data(), 2 * time.size(), size, size, 1}, scaled_.data(), vectors, sums_);
        const CVec* sums = sums_.data();
        for (const auto& [t, above, below] : time.folds) {
            for (int v = 0; v < vectors; ++v)
                row[v] = model.clock == 0 ? splat(Sample(1)) : unit_phasor(lanes[v] * float(model.clock * t));
            for (const auto& [l, sign] : {std::pair(above, 1.f), std::pair(below, -1.f)})
                for (int v = 0; l != FoldedAxis::kNone && v < vectors; ++v) {
                    const CVec value = CVec{sums[v].re - sums[vectors + v].im * sign,
                                            sums[v].im + sums[vectors + v].re * sign} *
                                       CVec{row[v].re, row[v].im * sign};
                    Sample* target = &out(m * rows + l, v * kLanes);
                    if ((v + 1) * kLanes <= columns)
                        store(value, target);
                    else
                        for (int lane = 0; v * kLanes + lane < columns; ++lane)
                            target[lane] = value.get(lane);
                }
            sums += 2 * vectors;
        }
    }
}

} // namespace gr::multipath
