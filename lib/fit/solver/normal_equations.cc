#include <gnuradio/multipath/fit/solver/normal_equations.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {

// Calls put(unknown, value) with Re(J^H W array).
template <typename Put>
void NormalEquations::along_derivatives(const Model& model, const Correlation& of_array, Put put) const {
    double by_clock = 0;
    for (int p = 0; p < model.size(); ++p) {
        double by_delay = 0, by_doppler = 0;
        for (int m = 0; m < unknowns.antennas; ++m) {
            const Products& products = of_array.products[p * unknowns.antennas + m];
            const Complex gain = std::conj(model.components[p].gains[m]);
            put(unknowns.gain(p, 2 * m), products[0][0].real());
            put(unknowns.gain(p, 2 * m + 1), products[0][0].imag());
            by_delay -= (gain * products[0][1]).imag();
            by_doppler += (gain * products[1][0]).imag();
            by_clock += (gain * products[1][1]).imag();
        }
        put(unknowns.delay(p), by_delay), put(unknowns.doppler(p), by_doppler);
    }
    put(Unknowns::kClock, by_clock);
    for (int n = 0; n < unknowns.modes; ++n)
        put(unknowns.coefficient(n), of_array.by_mode[n]);
}

// Fills the columns of each component q in the rows of a group of components p. The rows come in pairs: the
// delay and the Doppler, and the two parts of each gain.
void NormalEquations::add_components(const Model& model, const RowGroup& rows) {
    const int antennas = unknowns.antennas, each = unknowns.each(), pairs = 1 + antennas;
    // The clock's column in the rows of q, from groups after its own, whose lanes are summed at the end.
    work_.assign(size_t(model.size()) * pairs, {});
    Doubles clock_with_itself{};
    for (int group = 0; group < groups_for(model.size()); ++group) {
        const int first = group * kDoubles, top = unknowns.delay(first);
        const CDoubles* of_p = &gains_[group * antennas];
        CDoubles with_clock[1 + kMostAntennas];
        for (int q = 0; q < std::min(model.size(), first + kDoubles); ++q) {
            CDoubles t[3], f[3];
            for (int n = 0; n < 3; ++n)
                t[n] = rows.in_time.at(n, first, q), f[n] = rows.in_frequency.at(n, first, q);
            const CDoubles plain = t[0] * f[0], by_f = t[0] * f[1], by_t = t[1] * f[0], by_both = t[1] * f[1];
            double *delay = &matrix(top, unknowns.delay(q)), *doppler = &matrix(top, unknowns.doppler(q));
            CDoubles* reverse = &work_[q * pairs];
            CDoubles gains;
            for (int m = 0; m < antennas; ++m) {
                const Complex of_q = model.components[q].gains[m], turned(-of_q.imag(), of_q.real());
                const CDoubles u = of_p[m] * by_f, v = of_p[m] * by_t;
                double *real = &matrix(top, unknowns.gain(q, 2 * m)), *imaginary = real + matrix.stride();
                const int own = 2 + 2 * m;
                add_pairs({-u.im, v.im}, real, each), add_pairs(plain, real + own, each);
                add_pairs({-u.re, v.re}, imaginary, each), add_pairs(times_j(plain), imaginary + own, each);
                add_pairs(by_f * -turned, delay + own, each), add_pairs(by_t * turned, doppler + own, each);
                with_clock[1 + m] += by_both * turned;
                if (q < first)
                    reverse[1 + m] += times_j(conj(of_p[m] * by_both));
                gains += of_p[m] * of_q;
            }
            const CDoubles t0 = gains * t[0], t1 = gains * t[1], t2 = gains * t[2];
            const Doubles across = -real_of_product(t1, f[1]);
            add_pairs({real_of_product(t0, f[2]), across}, delay, each);
            add_pairs({across, real_of_product(t2, f[0])}, doppler, each);
            const CDoubles place{-real_of_product(t1, f[2]), real_of_product(t2, f[1])};
            with_clock[0] += place;
            if (q < first)
                reverse[0] += place;
            clock_with_itself += real_of_product(t2, f[2]) * (q < first ? 2.0 : 1.0);
        }
        for (int pair = 0; pair < pairs; ++pair)
            add_pairs(with_clock[pair], &matrix(top + 2 * pair, Unknowns::kClock), each);
    }
    double* clock = &matrix(unknowns.delay(0), Unknowns::kClock);
    for (const CDoubles& pair : work_)
        *clock++ += sum(pair.re), *clock++ += sum(pair.im);
    matrix(Unknowns::kClock, Unknowns::kClock) += sum(clock_with_itself);
}

void NormalEquations::add_priors(const Model& model, const Prior& prior, double noise) {
    const auto add = [&](int unknown, double value, double curvature) {
        matrix(unknown, unknown) += curvature, matrix(size(), unknown) -= curvature * value;
    };
    for (int p = 0; p < model.size(); ++p) {
        const double ridge = noise / prior.gain_variance(model.components[p], unknowns.antennas);
        for (int part = 0; part < unknowns.parts(); ++part)
            add(unknowns.gain(p, part), model.components[p].parts()[part], ridge);
    }
    for (int n = 0; n < unknowns.modes; ++n)
        add(unknowns.coefficient(n), model.coefficients[n], noise / 2);
    if (prior.clock_variance > 0)
        add(Unknowns::kClock, model.clock, noise / (2 * prior.clock_variance));
}

// Keeps an unknown as it is, by cutting it off from all others.
void NormalEquations::hold(int unknown) {
    for (int i = 0; i <= size(); ++i)
        matrix(i, unknown) = matrix(unknown, i) = 0;
    matrix(unknown, unknown) = 1;
    for (Walk* walk : {&phase_, &level_})
        for (int r = 0; walk->fitted && r < walk->coupling.columns(); ++r)
            walk->coupling(unknown, r) = 0;
}

// The derivative by a row's level is H and that by its phase j H. So if y is the inner product of an
// unknown's derivative with H on that row, Re(y) couples it to the level and -Im(y) to the phase.
void NormalEquations::couple(int unknown, int row, Complex product) {
    if (level_.coupled)
        level_.coupling(unknown, row) += product.real();
    if (phase_.coupled)
        phase_.coupling(unknown, row) -= product.imag();
}

void NormalEquations::couple_rows(const Observation& data, const Evaluation& at, const RowGroup& rows) {
    const int each = unknowns.each();
    work_.resize(size_t(2) * at.size());
    for (int group = 0; group < at.over_time.groups(); ++group)
        for (int m = 0; m < data.antennas; ++m) {
            const int first = group * kDoubles, top = unknowns.delay(first);
            for (int q = 0; q < at.size(); ++q)
                for (int n = 0; n < 2; ++n)
                    work_[2 * q + n] = rows.in_frequency.at(n, first, q) * at.model.components[q].gains[m];
            for (int i = 0; i < data.folded_time.size(); ++i) {
                const auto [time, above, below] = data.folded_time.folds[i];
                const auto is_used = [&](int r) { return r != FoldedAxis::kNone && rows.row_weight[r] > 0; };
                if (!is_used(above) && !is_used(below))
                    continue;
                // cosines[n] +- j sines[n] is the weighted sum over the row at +-time of f^n conj(b_p) H.
                CDoubles cosines[2], sines[2];
                for (int q = 0; q < at.size(); ++q) {
                    const Complex turn = at.over_time.at(i, q);
                    for (int n = 0; n < 2; ++n)
                        cosines[n] += work_[2 * q + n] * turn.real(),
                            sines[n] += work_[2 * q + n] * turn.imag();
                }
                for (const auto& [r, sign] : {std::pair(above, 1.0), std::pair(below, -1.0)}) {
                    if (!is_used(r))
                        continue;
                    const CDoubles &own = at.over_time.group_at(i, group),
                                   &gain = gains_[group * data.antennas + m];
                    const CDoubles turn = CDoubles{own.re, own.im * -sign} * rows.row_weight[r];
                    CDoubles sums[2] = {cosines[0], cosines[1]};
                    for (int n = 0; n < 2; ++n)
                        sums[n] += times_j(sines[n]) * sign;
                    const CDoubles plain = turn * sums[0], energy = gain * plain;
                    const CDoubles by_delay = times_j(gain * turn * sums[1]),
                                   by_doppler = times_j(energy) * (-sign * time);
                    if (level_.coupled) {
                        double* level = &level_.coupling(top, r);
                        add_pairs({by_delay.re, by_doppler.re}, level, each),
                            add_pairs(plain, level + 2 + 2 * m, each);
                    }
                    if (phase_.coupled) {
                        double* phase = &phase_.coupling(top, r);
                        add_pairs({-by_delay.im, -by_doppler.im}, phase, each);
                        add_pairs(times_j(plain), phase + 2 + 2 * m, each);
                    }
                    couple(Unknowns::kClock, r, -sign * time * sum(by_delay));
                    row_energy_[r] += sum(energy.re);
                }
            }
        }
}

// A decay moves the phase or the level of each row by its derivatives there. So its part of the equations is
// that of the rows, summed with those.
void NormalEquations::add_decay(const Observation& data, const Model& model, Walk& walk, double noise) {
    const bool is_level = &walk == &level_;
    const Decay& decay = is_level ? model.transient.level : model.transient.phase;
    const int first = is_level ? unknowns.level_decay() : unknowns.phase_decay();
    for (int r = 0; decay.order && r < data.rows(); ++r) {
        const double u = data.elapsed(r);
        const auto by = is_level ? model.transient.level_derivatives(u, data.middle()) : decay.derivatives(u);
        for (int n = 0, i = first; n < decay.unknowns(); ++n, ++i) {
            // The couplings of the later ones are still zero, so an element that two share counts once.
            walk.coupling(i, r) = row_energy_[r] * by[n];
            for (int j = 0; j <= size(); ++j)
                matrix(std::max(i, j), std::min(i, j)) += walk.coupling(j, r) * by[n];
        }
    }
    // The prior alone holds the unknowns that this order lacks, at zero.
    for (int n = 0, i = first; n < Decay::kUnknowns; ++n, ++i) {
        const double curvature = noise / (2 * Decay::kDeviations[n] * Decay::kDeviations[n]);
        matrix(i, i) += curvature, matrix(size(), i) -= curvature * decay.values()[n];
    }
}

// Factors the walk's tridiagonal block as L L^T, replaces the coupling C by C L^-T, and takes its square from
// the equations, which leaves their Schur complement.
void NormalEquations::eliminate(Walk& walk, const std::vector<double>& time,
                                const std::vector<double>& values, double stiffness) {
    const int rows = int(time.size());
    walk.carry.resize(rows);
    walk.scale.resize(rows);
    for (int r = 0; r < rows; ++r) {
        const double before = stiffness * inverse_interval(time, r),
                     after = stiffness * inverse_interval(time, r + 1);
        const double tie = r == rows / 2 ? stiffness : 0;
        walk.coupling(size(), r) -= (before + after + tie) * values[r] - (r ? before * values[r - 1] : 0) -
                                    (r + 1 < rows ? after * values[r + 1] : 0);
        const double carried = r ? walk.carry[r - 1] : 0;
        const double scale = walk.scale[r] =
            1 / std::sqrt(std::abs(row_energy_[r] + before + after + tie - carried * carried) + 1e-300);
        walk.carry[r] = after * scale;
        double *column = walk.coupling.column(r), *previous = walk.coupling.column(r ? r - 1 : 0);
        for (int i = 0; i <= size(); i += kDoubles)
            store((load(column + i) + load(previous + i) * carried) * scale, column + i);
    }
    subtract_square(walk.coupling, matrix);
}

void NormalEquations::build(const Problem& problem, const Evaluation& at, double noise) {
    const Observation& data = *problem.data;
    const Prior& prior = problem.prior;
    unknowns = problem.unknowns();
    const int count = unknowns.count(at.size()),
              spare = unknowns.count(at.over_time.groups() * kDoubles) - count;
    matrix.zero_lower(count + 1, count + 1, spare);
    gains_.assign(size_t(at.over_time.groups()) * data.antennas, {});
    for (int p = 0; p < at.size(); ++p)
        for (int m = 0; m < data.antennas; ++m)
            gains_[p / kDoubles * data.antennas + m].set(p % kDoubles,
                                                         std::conj(at.model.components[p].gains[m]));
    phase_.fitted = prior.walks.phase > 0, level_.fitted = prior.walks.level > 0;
    phase_.coupled = phase_.fitted || prior.settling.phase,
    level_.coupled = level_.fitted || prior.settling.level;
    const bool by_row = prior.has_row_factors();
    if (by_row) {
        for (Walk* walk : {&phase_, &level_})
            if (walk->coupled)
                walk->coupling.zero(count + 1, data.rows(), spare);
        row_energy_.assign(data.rows(), 0);
        for (int r = 0; r < data.rows(); ++r) {
            couple(count, r, std::conj(at.of_residual.by_row[r]));
            for (int n = 0; n < unknowns.modes; ++n)
                couple(unknowns.coefficient(n), r, std::conj(at.of_modes[n].by_row[r]));
        }
    }
    at.for_row_groups(data, [&](const RowGroup& rows) {
        add_components(at.model, rows);
        if (by_row)
            couple_rows(data, at, rows);
    });
    along_derivatives(at.model, at.of_residual, [&](int i, double value) { matrix(count, i) = value; });
    for (int n = 0, j = unknowns.coefficient(0); n < unknowns.modes; ++n, ++j)
        along_derivatives(at.model, at.of_modes[n],
                          [&](int i, double value) { matrix(std::max(i, j), std::min(i, j)) = value; });
    add_priors(at.model, prior, noise);
    if (unknowns.of_transient)
        add_decay(data, at.model, phase_, noise), add_decay(data, at.model, level_, noise);
    if (prior.clock_variance == 0)
        hold(Unknowns::kClock);
    for (int n = 0; prior.holds_coefficients && n < unknowns.modes; ++n)
        hold(unknowns.coefficient(n));
    if (phase_.fitted)
        eliminate(phase_, data.time, at.model.phase, noise / (2 * prior.walks.phase));
    if (level_.fitted)
        eliminate(level_, data.time, at.model.level, noise / (2 * prior.walks.level));
}

void NormalEquations::apply(std::vector<double>& step, double fraction, Model& model) {
    unknowns.move(step, model);
    for (const auto& [walk, values] : {std::pair(&phase_, &model.phase), std::pair(&level_, &model.level)}) {
        double change = 0;
        for (int r = int(values->size()) - 1; walk->fitted && r >= 0; --r) {
            const double* column = walk->coupling.column(r);
            double along = 0;
#pragma omp simd reduction(+ : along)
            for (size_t i = 0; i < step.size(); ++i)
                along += column[i] * step[i];
            change = (fraction * column[size()] - along + walk->carry[r] * change) * walk->scale[r];
            (*values)[r] += change;
        }
    }
}

void NormalEquations::build_for_new_gains(const Problem& problem, const Evaluation& at, double noise,
                                          int components, Dense& rest) {
    build(problem, at, noise);
    const int known = unknowns.count(components);
    kept_.resize(known);
    std::iota(kept_.begin(), kept_.end(), 0);
    for (int p = components; p < at.size(); ++p) {
        // A gain of zero has the least variance, but a new component may take the most.
        const Component& peak = at.model.components[p];
        const double freed = noise / problem.prior.most_variance(peak) -
                             noise / problem.prior.gain_variance(peak, unknowns.antennas);
        for (int i = unknowns.gain(p); i < unknowns.count(p + 1); ++i)
            kept_.push_back(i), matrix(i, i) += freed;
    }
    const int count = int(kept_.size());
    kept_.push_back(size());
    system_.zero_lower(count + 1, count);
    for (int j = 0; j < count; ++j) {
        const double* column = matrix.column(kept_[j]);
        for (int i = j / kDoubles * kDoubles; i < known; i += kDoubles)
            store(load(column + i), &system_(i, j));
        for (int i = std::max(j, known); i <= count; ++i)
            system_(i, j) = column[kept_[i]];
    }
    factorise(system_, known);
    copy_complement(system_, known, rest);
}

} // namespace gr::multipath
