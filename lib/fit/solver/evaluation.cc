#include <gnuradio/multipath/fit/frame/synthesis.h>
#include <gnuradio/multipath/fit/solver/evaluation.h>
#include <gnuradio/multipath/fit/solver/gains.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// All evaluations of a thread share this, so that it stays in the cache.
struct WorkSpace {
    std::vector<CVec> bare; // z
    std::vector<CVec> folded, product, lanes, modes, derivative;
    std::vector<double> weight;
    RowGroup one_row;
    GainSolver gains;
};
thread_local WorkSpace shared_space;

} // namespace

void Evaluation::steer(const Observation& data) {
    const Component* components = model.components.data();
    over_time.steer(data.folded_time, size(), [&](int p) { return components[p].doppler; });
    over_frequency_.steer(data.folded_frequency, size(), [&](int p) { return -components[p].delay; });
    over_time.to_factors(data.folded_time, 2 * size(), time_factors_);
    over_frequency_.unfold(data.folded_frequency, shapes_);
}

Factors Evaluation::time_factors(const Observation& data, int orders) const {
    return {time_factors_.data(), orders * size(), 2 * data.folded_time.size(), 1, 2 * size()};
}

// Also leaves the weighted z in `residual`, which is the residual of no component.
void Evaluation::take_out_common_factor(const Observation& data) {
    WorkSpace& space = shared_space;
    const int rows = data.rows();
    const long vectors = data.vectors(), cells = rows * vectors, antennas = data.antennas;
    const bool has_modes = !data.modes.empty(), settles = model.transient.parts().count();
    column_scale_.assign(data.columns(), 1);
    if (has_modes) {
        const std::vector<Complex> change = filter_change(data.modes, model, data.columns());
        space.lanes.assign(vectors, splat(Sample(1)));
        for (int k = 0; k < data.columns(); ++k) {
            column_scale_[k] = std::norm(change[k]);
            space.lanes[k / kLanes].set(k % kLanes, Sample(1.0 / change[k]));
        }
    }
    row_scale_.resize(rows), weight_.resize(cells), residual.resize(data.ratio.size());
    make_room(space.bare, data.ratio.size()), make_room(space.product, vectors);
    const CVec *ratio = data.ratio.data(), *unfiltered = space.lanes.data();
    const Vec* given = data.weight.data();
    CVec *bare = space.bare.data(), *weighted = residual.data(), *turns = space.product.data();
    Vec* weights = weight_.data();
    for (const auto [time, above, below] : data.folded_time.folds) {
        data.folded_frequency.turn(-model.clock * time, turns);
        for (const auto& [r, sign] : {std::pair(above, 1.f), std::pair(below, -1.f)}) {
            if (r == FoldedAxis::kNone)
                continue;
            const bool moves = settles || model.level[r] != 0 || model.phase[r] != 0;
            const double u = data.elapsed(r), phase = model.phase[r] + model.transient.phase.at(u);
            const double level =
                moves ? std::exp(model.level[r]) * model.transient.amplitude(u, data.middle()) : 1;
            const CVec of_row = splat(moves ? Sample(unit_phasor(-phase) / level) : Sample(1));
            const float scale = float(row_scale_[r] = level * level);
            for (long v = 0, cell = r * vectors; v < vectors; ++v, ++cell) {
                CVec undo{turns[v].re, turns[v].im * sign};
                Vec weight = given[cell];
                if (moves)
                    undo = undo * of_row, weight *= scale;
                if (has_modes)
                    undo = undo * unfiltered[v], weight /= norm(unfiltered[v]);
                weights[cell] = weight;
                for (long m = 0, i = cell; m < antennas; ++m, i += cells) {
                    const CVec value = ratio[i] * undo;
                    bare[i] = value, weighted[i] = value * weight;
                }
            }
        }
    }
}

void Evaluation::find_moments(const Observation& data) {
    if (!data.separable)
        return;
    all_rows_.row_weight.resize(data.rows());
    for (int r = 0; r < data.rows(); ++r)
        all_rows_.row_weight[r] = data.row_weight[r] * row_scale_[r];
    all_rows_.in_time.find(over_time, data.folded_time, all_rows_.row_weight.data());
    if (data.modes.empty())
        return all_rows_.in_frequency.find(over_frequency_, data.folded_frequency, data.column_weight.data());
    std::vector<double>& weight = shared_space.weight = data.column_weight;
    for (int k = 0; k < data.columns(); ++k)
        weight[k] *= column_scale_[k];
    all_rows_.in_frequency.find(over_frequency_, data.folded_frequency, weight.data());
}

const RowGroup& Evaluation::group_of_row(const Observation& data, int row) const {
    WorkSpace& space = shared_space;
    RowGroup& group = space.one_row;
    space.weight.resize(data.columns());
    const float* weight = reinterpret_cast<const float*>(&data.weight[size_t(row) * data.vectors()]);
    for (int k = 0; k < data.columns(); ++k)
        space.weight[k] = weight[k] * column_scale_[k];
    group.row_weight.assign(data.rows(), 0);
    group.row_weight[row] = row_scale_[row];
    group.in_time.find(over_time, data.folded_time, group.row_weight.data());
    group.in_frequency.find(over_frequency_, data.folded_frequency, space.weight.data());
    return group;
}

void Evaluation::find_residual(const Observation& data) {
    WorkSpace& space = shared_space;
    const long vectors = data.vectors(), cells = data.rows() * vectors, count = size();
    fitted.resize(residual.size()), make_room(space.folded, count * vectors);
    const Vec* weights = weight_.data();
    misfit = 0;
    for (int m = 0; m < data.antennas; ++m) {
        scale_shapes(shapes_.data(), model, m, vectors, space.folded.data());
        // The sums with the cosines, and those with the sines, give the rows on both sides.
        multiply(time_factors(data, 1).transposed(), space.folded.data(), int(vectors), space.product);
        const CVec *sums = space.product.data(), *bare = &space.bare[m * cells];
        CVec *values = &fitted[m * cells], *errors = &residual[m * cells];
        for (const auto [time, above, below] : data.folded_time.folds) {
            Vec squares{};
            for (const auto& [r, sign] : {std::pair(above, 1.f), std::pair(below, -1.f)})
                for (long v = 0, i = r * vectors; r != FoldedAxis::kNone && v < vectors; ++v, ++i) {
                    const CVec value{sums[v].re - sums[vectors + v].im * sign,
                                     sums[v].im + sums[vectors + v].re * sign};
                    const CVec error = bare[i] - value, weighted = error * weights[i];
                    values[i] = value, errors[i] = weighted;
                    squares += error.re * weighted.re + error.im * weighted.im;
                }
            misfit += sum(squares), sums += 2 * vectors;
        }
    }
}

void Evaluation::keep_gains(const Observation& data) {
    steer(data);
    take_out_common_factor(data);
    find_moments(data);
    find_residual(data);
}

void Evaluation::widen(const Observation& data, const Evaluation& known,
                       const std::vector<Component>& further) {
    model = known.model;
    model.components.insert(model.components.end(), further.begin(), further.end());
    misfit = known.misfit, fitted = known.fitted, residual = known.residual;
    row_scale_ = known.row_scale_, column_scale_ = known.column_scale_, weight_ = known.weight_;
    steer(data);
    find_moments(data);
}

// S^H W z, for the gains' solver.
void Evaluation::project(const Observation& data) {
    WorkSpace& space = shared_space;
    const long vectors = data.vectors(), count = size();
    space.gains.projections.resize(2 * data.antennas * count);
    for (int m = 0; m < data.antennas; ++m) {
        data.folded_time.fold(&residual[m * data.rows() * vectors], int(vectors), space.folded);
        multiply(time_factors(data, 1), space.folded.data(), int(vectors), space.product);
        const CVec *shapes = shapes_.data(), *sums = space.product.data();
        double* out = space.gains.projections.data() + 2 * m * count;
        for (long p = 0; p < count; ++p) {
            CVec total;
            for (long v = 0; v < vectors; ++v)
                add_product(total, conj(*shapes++), *sums++);
            out[p] = sum(total.re), out[count + p] = sum(total.im);
        }
    }
}

void Evaluation::find_overlaps(const Observation& data) {
    const int count = size(), groups = over_time.groups();
    overlaps_.resize(size_t(count) * groups);
    bool is_first = true;
    for_row_groups(data, [&](const RowGroup& rows) {
        CDoubles* out = overlaps_.data();
        for (int q = 0; q < count; ++q)
            for (int p = 0; p < count; p += kDoubles, ++out) {
                const CDoubles value = rows.in_time.at(0, p, q) * rows.in_frequency.at(0, p, q);
                is_first ? void(*out = value) : * out += value;
            }
        is_first = false;
    });
}

void Evaluation::solve_gains(const Observation& data, const Prior& prior, double noise) {
    steer(data);
    take_out_common_factor(data);
    find_moments(data);
    project(data);
    find_overlaps(data);
    GainSolver& solver = shared_space.gains;
    solver.ridges.resize(size());
    for (int p = 0; p < size(); ++p)
        solver.ridges[p] = noise / prior.gain_variance(model.components[p], data.antennas);
    const bool are_real = data.separable && all_rows_.in_time.is_even() && all_rows_.in_frequency.is_even();
    solver.solve(overlaps_, are_real, data.antennas, model);
    find_residual(data);
}

void Evaluation::correlate(const Observation& data, const std::vector<CVec>& array, bool by_cell,
                           Correlation& out) {
    WorkSpace& space = shared_space;
    const long rows = data.rows(), vectors = data.vectors(), count = size(), antennas = data.antennas;
    out.products.resize(count * antennas);
    out.by_row.assign(rows, 0);
    out.by_mode.assign(data.modes.size(), 0);
    const Vec* frequency = data.folded_frequency.lanes.data();
    for (long m = 0; m < antennas; ++m) {
        const CVec *given = &array[m * rows * vectors], *values = &fitted[m * rows * vectors];
        data.folded_time.fold(given, int(vectors), space.folded);
        multiply(time_factors(data, 2), space.folded.data(), int(vectors), space.product);
        const CVec *shape = shapes_.data(), *plain = space.product.data(), *timed = plain + count * vectors;
        for (long p = 0; p < count; ++p) {
            CVec totals[2][2];
            for (long v = 0; v < vectors; ++v, ++shape) {
                const CVec terms[2] = {*plain++ * conj(*shape), *timed++ * conj(*shape)};
                for (int order = 0; order < 2; ++order) {
                    totals[order][0] = totals[order][0] + terms[order];
                    add_product(totals[order][1], terms[order], frequency[v]);
                }
            }
            Products& products = out.products[p * antennas + m];
            products[0] = sum_both(totals[0][0], totals[0][1]);
            products[1] = sum_both(times_j(totals[1][0]), times_j(totals[1][1]));
        }
        if (!by_cell)
            continue;
        space.lanes.assign(vectors, {});
        CVec* by_column = space.lanes.data();
        for (long r = 0; r < rows; ++r) {
            CVec total;
            for (long v = 0; v < vectors; ++v) {
                const CVec term = conj(*values++) * *given++;
                total = total + term, by_column[v] = by_column[v] + term;
            }
            out.by_row[r] += sum(total);
        }
        for (size_t i = 0; i < space.modes.size(); ++i)
            out.by_mode[i / vectors] += sum((conj(space.modes[i]) * by_column[i % vectors]).re);
    }
}

void Evaluation::correlate(const Observation& data, const Prior& prior) {
    WorkSpace& space = shared_space;
    const size_t vectors = data.vectors();
    space.modes.assign(data.modes.size() * vectors, {});
    for (size_t n = 0; n < data.modes.size(); ++n)
        for (int k = 0; k < data.columns(); ++k)
            space.modes[n * vectors + k / kLanes].set(k % kLanes, Sample(data.modes[n][k]));
    correlate(data, residual, prior.has_row_factors() || !data.modes.empty(), of_residual);
    of_modes.resize(data.modes.size());
    for (size_t n = 0; n < data.modes.size(); ++n) {
        space.derivative.resize(fitted.size());
        for (size_t row = 0; row < fitted.size(); row += vectors)
            for (size_t v = 0, weights = row % weight_.size(); v < vectors; ++v)
                space.derivative[row + v] =
                    fitted[row + v] * space.modes[n * vectors + v] * weight_[weights + v];
        correlate(data, space.derivative, true, of_modes[n]);
    }
}

} // namespace gr::multipath
