#include <gnuradio/multipath/estimation/evaluation.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// The prior on the gains ends where their powers add up to this many times the frame's. At a high SNR the
// likelihood outweighs any smooth prior, and a pair that cancels could grow without bound. Two equal paths
// of opposite phase reach ten when they are a quarter of a cell apart.
constexpr double kMostPower = 10;

// All evaluations of a thread share this, so that it stays in the cache.
struct WorkSpace {
    std::vector<CVec> folded, product, lanes, modes, derivative;
    std::vector<double> weight;
    std::vector<Complex> right;
    Dense gram;
};
thread_local WorkSpace shared_space;

// The squared length of L^-1 x, for the first rows of a factor.
double whitened_power(const Dense& factor, std::vector<double> x) {
    double total = 0;
    for (int j = 0; j < int(x.size()); ++j) {
        const double value = x[j] / factor(j, j);
        for (int i = j + 1; i < int(x.size()); ++i)
            x[i] -= factor(i, j) * value;
        total += value * value;
    }
    return total;
}

} // namespace

void Evaluation::steer(const Observation& data) {
    const int folds = data.folded_time.size();
    slopes_.resize(size());
    for (int p = 0; p < size(); ++p)
        slopes_[p] = model.components[p].doppler;
    over_time.steer(data.folded_time, slopes_);
    time_factors_.resize(size_t(4) * size() * folds);
    for (int p = 0; p < size(); ++p) {
        float *plain = &time_factors_[size_t(2) * p * folds], *by_time = plain + size_t(2) * size() * folds;
        for (int i = 0; i < folds; ++i) {
            const Complex turn = over_time.at(i, p), slope = turn * data.folded_time.folds[i].x;
            plain[2 * i] = float(turn.real()), plain[2 * i + 1] = float(turn.imag());
            by_time[2 * i] = float(-slope.imag()), by_time[2 * i + 1] = float(slope.real());
        }
        slopes_[p] = -model.components[p].delay;
    }

    over_frequency_.steer(data.folded_frequency, slopes_);
    over_frequency_.unfold(data.folded_frequency, shapes_);
}

Factors Evaluation::time_factors(const Observation& data, int orders) const {
    const int columns = 2 * data.folded_time.size();
    return {time_factors_.data(), orders * size(), columns, columns, 1};
}

void Evaluation::take_out_common_factor(const Observation& data) {
    WorkSpace& space = shared_space;
    const int rows = data.rows(), vectors = data.vectors();
    const bool has_modes = !data.modes.empty();
    column_scale_.assign(data.columns(), 1);
    if (has_modes) {
        const std::vector<Complex> change = filter_change(data.modes, model, data.columns());
        space.lanes.assign(vectors, splat(Sample(1)));
        for (int k = 0; k < data.columns(); ++k) {
            column_scale_[k] = std::norm(change[k]);
            space.lanes[k / kLanes].set(k % kLanes, Sample(1.0 / change[k]));
        }
    }
    row_scale_.resize(rows), bare_.resize(data.ratio.size()), weight_.resize(data.weight.size());
    space.product.resize(vectors);
    for (const auto& [time, above, below] : data.folded_time.folds) {
        for (int v = 0; v < vectors; ++v)
            space.product[v] = model.clock == 0
                                   ? splat(Sample(1))
                                   : unit_phasor(data.frequency_lanes[v] * float(-model.clock * time));
        for (const auto& [r, sign] : {std::pair(above, 1.f), std::pair(below, -1.f)}) {
            if (r == FoldedAxis::kNone)
                continue;
            const double level = model.level[r] == 0 ? 1 : std::exp(model.level[r]);
            const CVec of_row =
                splat(model.phase[r] == 0 ? Sample(1 / level) : Sample(unit_phasor(-model.phase[r]) / level));
            row_scale_[r] = level * level;
            for (int v = 0; v < vectors; ++v) {
                const size_t cell = size_t(r) * vectors + v;
                CVec undo = CVec{space.product[v].re, space.product[v].im * sign} * of_row;
                weight_[cell] = data.weight[cell] * float(level * level);
                if (has_modes)
                    undo = undo * space.lanes[v], weight_[cell] /= norm(space.lanes[v]);
                for (size_t i = cell; i < bare_.size(); i += weight_.size())
                    bare_[i] = data.ratio[i] * undo;
            }
        }
    }
}

void Evaluation::find_moments(const Observation& data) {
    if (!data.separable)
        return;
    WorkSpace& space = shared_space;
    all_rows_.row_weight.resize(data.rows()), space.weight.resize(data.columns());
    for (int r = 0; r < data.rows(); ++r)
        all_rows_.row_weight[r] = data.row_weight[r] * row_scale_[r];
    for (int k = 0; k < data.columns(); ++k)
        space.weight[k] = data.column_weight[k] * column_scale_[k];
    over_time.moments(data.folded_time, all_rows_.row_weight.data(), all_rows_.in_time);
    over_frequency_.moments(data.folded_frequency, space.weight.data(), all_rows_.in_frequency);
}

void Evaluation::group_of_row(const Observation& data, int row, RowGroup& group) const {
    std::vector<double> weight(data.columns());
    for (int k = 0; k < data.columns(); ++k)
        weight[k] = data.weight[size_t(row) * data.vectors() + k / kLanes][k % kLanes] * column_scale_[k];
    group.row_weight.assign(data.rows(), 0);
    group.row_weight[row] = row_scale_[row];
    over_time.moments(data.folded_time, group.row_weight.data(), group.in_time);
    over_frequency_.moments(data.folded_frequency, weight.data(), group.in_frequency);
}

void Evaluation::find_residual(const Observation& data) {
    WorkSpace& space = shared_space;
    const int vectors = data.vectors();
    fitted.resize(bare_.size()), residual.resize(bare_.size());
    space.folded.resize(size_t(size()) * vectors);
    misfit = 0;
    for (int m = 0; m < data.antennas; ++m) {
        for (int p = 0; p < size(); ++p) {
            const CVec gain = splat(Sample(model.components[p].gains[m]));
            for (int i = p * vectors; i < (p + 1) * vectors; ++i)
                space.folded[i] = shapes_[i] * gain;
        }
        // The sums with the cosines, and those with the sines, give the rows on both sides.
        multiply(time_factors(data, 1).transposed(), space.folded.data(), vectors, space.product);
        const CVec* sums = space.product.data();
        for (const auto& [time, above, below] : data.folded_time.folds) {
            Vec squares{};
            for (const auto& [r, sign] : {std::pair(above, 1.f), std::pair(below, -1.f)})
                for (int v = 0; r != FoldedAxis::kNone && v < vectors; ++v) {
                    const size_t cell = size_t(r) * vectors + v, i = m * weight_.size() + cell;
                    const CVec value{sums[v].re - sums[vectors + v].im * sign,
                                     sums[v].im + sums[vectors + v].re * sign};
                    const CVec error = bare_[i] - value;
                    fitted[i] = value, residual[i] = error * weight_[cell];
                    squares += norm(error) * weight_[cell];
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

void Evaluation::solve_gains(const Observation& data, const Prior& prior, double noise) {
    WorkSpace& space = shared_space;
    steer(data);
    take_out_common_factor(data);
    find_moments(data);
    const int vectors = data.vectors(), count = 2 * size();
    residual.resize(bare_.size()), space.right.clear();
    for (int m = 0; m < data.antennas; ++m) {
        for (size_t cell = 0; cell < weight_.size(); ++cell)
            residual[cell] = bare_[m * weight_.size() + cell] * weight_[cell];
        data.folded_time.fold(residual.data(), vectors, space.folded);
        multiply(time_factors(data, 1), space.folded.data(), vectors, space.product);
        for (int p = 0; p < size(); ++p) {
            CVec total;
            for (int i = p * vectors; i < (p + 1) * vectors; ++i)
                total = total + conj(shapes_[i]) * space.product[i];
            space.right.push_back(sum(total));
        }
    }
    overlaps_.assign(pair_index(over_time.groups(), 0), {});
    for_row_groups(data, [&](const RowGroup& rows) {
        for (size_t pair = 0; pair < overlaps_.size(); ++pair)
            overlaps_[pair] += rows.in_time[pair][0] * rows.in_frequency[pair][0];
    });

    // The unknowns are the real and imaginary parts in turn. Where the gains would pass kMostPower, a ridge
    // on all of them is the Lagrange multiplier that holds them there. Newton's method finds it, as for the
    // step of a trust region.
    Dense& gram = space.gram;
    std::array<std::vector<double>, kMostAntennas> solutions;
    for (double ridge = 0;;) {
        gram.zero_lower(count + data.antennas, count, 2 * kDoubles);
        for (int q = 0; q < size(); ++q) {
            for (int group = q / kDoubles; group < over_time.groups(); ++group) {
                const CDoubles& value = overlaps_[pair_index(group, q)];
                add_pairs(value, &gram(2 * kDoubles * group, 2 * q), 2);
                add_pairs(times_j(value), &gram(2 * kDoubles * group, 2 * q + 1), 2);
            }
            const double own = noise / prior.gain_variance(model.components[q], data.antennas) + ridge;
            gram(2 * q, 2 * q) += own, gram(2 * q + 1, 2 * q + 1) += own;
            for (int m = 0; m < data.antennas; ++m) {
                const Complex right = space.right[m * size() + q];
                gram(count + m, 2 * q) = right.real(), gram(count + m, 2 * q + 1) = right.imag();
            }
        }
        factorise(gram, count);
        double power = 0, whitened = 0;
        for (int m = 0; m < data.antennas; ++m) {
            solve(gram, count, count + m, solutions[m]);
            for (double part : solutions[m])
                power += part * part;
        }
        const double excess = std::sqrt(power / (kMostPower * data.antennas)) - 1;
        if (!(excess > 1e-6)) // which takes about four steps
            break;
        for (int m = 0; m < data.antennas; ++m)
            whitened += whitened_power(gram, solutions[m]);
        ridge += excess * power / whitened;
    }
    for (int p = 0; p < size(); ++p)
        for (int m = 0; m < data.antennas; ++m)
            model.components[p].gains[m] = {solutions[m][2 * p], solutions[m][2 * p + 1]};
    find_residual(data);
}

void Evaluation::correlate(const Observation& data, const std::vector<CVec>& array, Correlation& out) {
    WorkSpace& space = shared_space;
    const int rows = data.rows(), vectors = data.vectors();
    out.products.resize(size_t(size()) * data.antennas);
    out.by_row.assign(rows, 0);
    out.by_mode.assign(data.modes.size(), 0);
    for (int m = 0; m < data.antennas; ++m) {
        const size_t start = size_t(m) * rows * vectors;
        data.folded_time.fold(&array[start], vectors, space.folded);
        multiply(time_factors(data, 2), space.folded.data(), vectors, space.product);
        for (int p = 0; p < size(); ++p) {
            CVec plain[2], by_frequency[2];
            for (int v = 0; v < vectors; ++v)
                for (int order = 0; order < 2; ++order) {
                    const CVec term =
                        space.product[(order * size() + p) * vectors + v] * conj(shapes_[p * vectors + v]);
                    plain[order] = plain[order] + term;
                    add_product(by_frequency[order], term, data.frequency_lanes[v]);
                }
            const Complex j(0, 1);
            out.products[p * data.antennas + m] = {
                {{sum(plain[0]), sum(by_frequency[0])},
                 {j * Complex(sum(plain[1])), j * Complex(sum(by_frequency[1]))}}};
        }
        space.lanes.assign(vectors, {});
        for (int r = 0; r < rows; ++r) {
            CVec total;
            for (int v = 0; v < vectors; ++v) {
                const size_t i = start + size_t(r) * vectors + v;
                const CVec term = conj(fitted[i]) * array[i];
                total = total + term, space.lanes[v] = space.lanes[v] + term;
            }
            out.by_row[r] += sum(total);
        }
        for (size_t i = 0; i < space.modes.size(); ++i)
            out.by_mode[i / vectors] += sum((conj(space.modes[i]) * space.lanes[i % vectors]).re);
    }
}

void Evaluation::correlate(const Observation& data) {
    WorkSpace& space = shared_space;
    const size_t vectors = data.vectors();
    space.modes.assign(data.modes.size() * vectors, {});
    for (size_t n = 0; n < data.modes.size(); ++n)
        for (int k = 0; k < data.columns(); ++k)
            space.modes[n * vectors + k / kLanes].set(k % kLanes, Sample(data.modes[n][k]));
    correlate(data, residual, of_residual);
    of_modes.resize(data.modes.size());
    for (size_t n = 0; n < data.modes.size(); ++n) {
        space.derivative.resize(fitted.size());
        for (size_t row = 0; row < fitted.size(); row += vectors)
            for (size_t v = 0, weights = row % weight_.size(); v < vectors; ++v)
                space.derivative[row + v] =
                    fitted[row + v] * space.modes[n * vectors + v] * weight_[weights + v];
        correlate(data, space.derivative, of_modes[n]);
    }
}

} // namespace gr::multipath
