#include <gnuradio/multipath/fit/frame/synthesis.h>
#include <gnuradio/multipath/numeric/multiply.h>

namespace gr::multipath {

void Synthesiser::operator()(const Model& model, const FoldedAxis& time, const FoldedAxis& frequency,
                             const Modes& modes, int antennas, std::vector<CVec>& out) {
    const long rows = long(time.points.size()), vectors = long(frequency.lanes.size());
    const int size = model.size(), columns = int(frequency.points.size());
    waves_.steer(time, size, [&](int p) { return model.components[p].doppler; });
    waves_.to_factors(time, size, factors_);
    waves_.steer(frequency, size, [&](int p) { return -model.components[p].delay; });
    waves_.unfold(frequency, shapes_);
    make_room(turns_, vectors), make_room(scaled_, size * vectors), make_room(out, antennas * rows * vectors);
    CVec* turns = turns_.data();
    if (!modes.empty()) {
        const std::vector<Complex> change = filter_change(modes, model, columns);
        for (int k = 0; k < columns; ++k)
            turns[k / kLanes].set(k % kLanes, Sample(change[k]));
        for (long i = 0; i < size * vectors; ++i)
            shapes_[i] = shapes_[i] * turns[i % vectors];
    }
    for (int m = 0; m < antennas; ++m) {
        scale_shapes(shapes_.data(), model, m, vectors, scaled_.data());
        multiply({factors_.data(), 2 * time.size(), size, size, 1}, scaled_.data(), int(vectors), sums_);
        const CVec* sums = sums_.data();
        for (const auto [t, above, below] : time.folds) {
            frequency.turn(model.clock * t, turns);
            for (const auto& [l, sign] : {std::pair(above, 1.f), std::pair(below, -1.f)}) {
                if (l == FoldedAxis::kNone)
                    continue;
                CVec* row = &out[(m * rows + l) * vectors];
                for (long v = 0; v < vectors; ++v)
                    row[v] = CVec{sums[v].re - sums[vectors + v].im * sign,
                                  sums[v].im + sums[vectors + v].re * sign} *
                             CVec{turns[v].re, turns[v].im * sign};
            }
            sums += 2 * vectors;
        }
    }
}

} // namespace gr::multipath
