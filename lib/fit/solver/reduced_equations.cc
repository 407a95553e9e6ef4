#include <gnuradio/multipath/fit/solver/reduced_equations.h>

#include <algorithm>

// Blocks are written a group of rows at a time, from the last group to the first. What the last group writes
// past its block's end is thus overwritten by the next block.

namespace gr::multipath {
namespace {

// Weights that differ from their even part by this share leave as much of each step undone. That is less than
// the 0.3 that a step leaves anyway, and allows a tilt of 1.8 dB from one edge of the band to the other.
constexpr double kMostAsymmetry = 0.2;

constexpr int last_group_of(int count) {
    return (groups_for(count) - 1) * kDoubles;
}

} // namespace

bool ReducedEquations::suit(const Problem& problem) {
    const Observation& data = *problem.data;
    return !problem.prior.has_row_factors() && data.modes.empty() && data.separable &&
           data.asymmetry <= kMostAsymmetry;
}

// With T_m and F_n the even moments in time and frequency, and the shapes in the order s, -j f s, j t s, the
// lower triangle is   T0 F0;   -T0 F1, T0 F2;   T1 F0, T1 F1, T2 F0.
void ReducedEquations::fill_shapes(const Problem& problem, const Evaluation& at, double noise, int known,
                                   int last_rows) {
    const int antennas = problem.data->antennas, fresh = at.size() - known;
    known_ = known, parts_ = 2 * antennas, unknowns = Unknowns::by_kind(antennas, 0, known);
    rows_ = {known, 2 * known, 3 * known, 3 * known + fresh, 3 * known + fresh + parts_};
    gram_.zero_from(rows_.clock, rows_.last + last_rows, rows_.last + last_rows, kDoubles);
    gain_stride_ = groups_for(known) * kDoubles;
    gains_.assign(size_t(parts_) * gain_stride_, 0);
    for (int p = 0; p < known; ++p)
        for (int part = 0; part < parts_; ++part)
            gains_[part * gain_stride_ + p] = at.model.components[p].parts()[part];

    const Moments &time = at.all_rows().in_time, &frequency = at.all_rows().in_frequency;
    const Rows rows = rows_;
    for (int q = 0; q < known; ++q) {
        double *signature = gram_.column(q), *delay = gram_.column(rows.delays + q),
               *doppler = gram_.column(rows.dopplers + q);
        for (int p = last_group_of(known); p >= 0; p -= kDoubles) {
            const Doubles t0 = time.even(0, p, q), t1 = time.even(1, p, q), t2 = time.even(2, p, q);
            const Doubles f0 = frequency.even(0, p, q), f1 = frequency.even(1, p, q),
                          f2 = frequency.even(2, p, q);
            store(t0 * f0, signature + p), store(-t0 * f1, signature + rows.delays + p);
            store(t1 * f0, signature + rows.dopplers + p);
            store(t0 * f2, delay + rows.delays + p), store(t1 * f1, delay + rows.dopplers + p);
            store(t2 * f0, doppler + rows.dopplers + p);
        }
        for (int p = 0; p < fresh; p += kDoubles) {
            const Doubles t0 = time.even(0, known + p, q), f0 = frequency.even(0, known + p, q);
            store(t0 * f0, signature + rows.fresh + p);
            store(t0 * frequency.even(1, known + p, q), delay + rows.fresh + p);
            store(-f0 * time.even(1, known + p, q), doppler + rows.fresh + p);
        }
    }
    for (int q = 0; q < fresh; ++q)
        for (int p = 0; p < fresh; p += kDoubles)
            store(time.even(0, known + p, known + q) * frequency.even(0, known + p, known + q),
                  &gram_(rows.fresh + p, rows.fresh + q));
    for (int j = 0; j < rows.clock; ++j)
        store(Doubles{}, &gram_(rows.clock, j));

    diagonal_.resize(1 + 2 * known);
    for (int p = 0; p < known; ++p) {
        const Component& component = at.model.components[p];
        const double power = component.power();
        gram_(p, p) += noise / problem.prior.gain_variance(component, antennas);
        diagonal_[unknowns.delay(p)] = power * gram_(rows.delays + p, rows.delays + p);
        diagonal_[unknowns.doppler(p)] = power * gram_(rows.dopplers + p, rows.dopplers + p);
    }
    // A gain of zero has the least variance, but a new component may take the most.
    for (int p = 0; p < fresh; ++p)
        gram_(rows.fresh + p, rows.fresh + p) +=
            noise / problem.prior.most_variance(at.model.components[known + p]);
    fill_clock(problem, at, noise);
}

// The clock's derivative is the sum of j gain t f s. The inner products of t f s with the three shapes and
// with itself are -T1 F1, -T1 F2, T2 F1 and T2 F2.
void ReducedEquations::fill_clock(const Problem& problem, const Evaluation& at, double noise) {
    double& with_itself = gram_(rows_.clock, rows_.clock);
    if (!(fits_clock_ = problem.prior.clock_variance > 0)) {
        diagonal_[Unknowns::kClock] = with_itself = 1;
        return;
    }
    const Moments &time = at.all_rows().in_time, &frequency = at.all_rows().in_frequency;
    Doubles total{};
    for (int part = 0; part < parts_; part += 2) {
        const double *re = gains_.data() + part * gain_stride_, *im = re + gain_stride_;
        for (int p = 0; p < at.size(); p += kDoubles) {
            CDoubles signature, delay, doppler, own;
            for (int q = 0; q < known_; ++q) {
                const Doubles t1 = time.even(1, p, q), t2 = time.even(2, p, q);
                const Doubles f1 = frequency.even(1, p, q), f2 = frequency.even(2, p, q);
                const Complex gain(re[q], im[q]);
                add_product(signature, -t1 * f1, gain), add_product(delay, -t1 * f2, gain);
                add_product(doppler, t2 * f1, gain), add_product(own, t2 * f2, gain);
            }
            if (p < known_)
                total += own.re * load(re + p) + own.im * load(im + p);
            const auto put = [&](const CDoubles& sums, int lane, int column) {
                double* target = &gram_(rows_.clock + part, column);
                target[0] = -sums.im[lane], target[1] = sums.re[lane];
            };
            for (int lane = 0, i = p; lane < kDoubles && i < at.size(); ++lane, ++i) {
                put(signature, lane, i < known_ ? i : rows_.fresh + i - known_);
                if (i < known_)
                    put(delay, lane, rows_.delays + i), put(doppler, lane, rows_.dopplers + i);
            }
        }
    }
    diagonal_[Unknowns::kClock] = with_itself = sum(total) + noise / (2 * problem.prior.clock_variance);
}

void ReducedEquations::fill_residual(const Problem& problem, const Evaluation& at, double noise) {
    const int antennas = problem.data->antennas;
    double by_clock = 0;
    for (int p = 0; p < at.size(); ++p) {
        const Component& component = at.model.components[p];
        const double ridge = noise / problem.prior.gain_variance(component, antennas);
        for (int m = 0; m < antennas; ++m) {
            const Products& products = at.of_residual.products[p * antennas + m];
            const auto put = [&](Complex value, int column) {
                double* target = &gram_(rows_.last + 2 * m, column);
                target[0] = value.real(), target[1] = value.imag();
            };
            put(products[0][0] - ridge * component.gains[m], p < known_ ? p : rows_.fresh + p - known_);
            if (p >= known_)
                continue;
            put({-products[0][1].imag(), products[0][1].real()}, rows_.delays + p);
            put({products[1][0].imag(), -products[1][0].real()}, rows_.dopplers + p);
            by_clock += (std::conj(component.gains[m]) * products[1][1]).imag();
        }
    }
    if (fits_clock_)
        gram_(rows_.last, rows_.clock) =
            by_clock - at.model.clock * noise / (2 * problem.prior.clock_variance);
}

// Eliminates the gains, and makes the matrix of the clock, the delays and the Dopplers, with room for
// `further` unknowns and a gradient.
void ReducedEquations::combine_parts(int further) {
    factorise(gram_, known_);
    const int known = known_, parts = parts_, stride = gain_stride_, size = 1 + 2 * known + further;
    matrix.zero_from(1 + 2 * known, size + 1, size + 1, kDoubles);
    const double* gains = gains_.data();
    for (int q = 0; q < known; ++q) {
        const double *delay = &gram_(known, known + q), *doppler = &gram_(2 * known, 2 * known + q);
        double *of_delay = &matrix(1, 1 + q), *of_doppler = &matrix(1 + known, 1 + known + q);
        for (int p = last_group_of(known); p >= 0; p -= kDoubles) {
            Doubles both{};
            for (int part = 0; part < parts; ++part)
                both += load(gains + part * stride + p) * gains[part * stride + q];
            if (p + kDoubles > q) {
                store(both * load(delay + p), of_delay + p);
                store(both * load(doppler + p), of_doppler + p);
            }
            store(both * load(delay + known + p), of_delay + known + p);
        }
    }
    double* clock = matrix.column(Unknowns::kClock);
    *clock = 0;
    for (int part = 0; part < parts; ++part)
        *clock += gram_(rows_.clock + part, rows_.clock + part);
    combine_rows(rows_.clock, clock + 1, 1);
}

// For a row of the Gram matrix for each part, from `first` on: their product with each delay and Doppler.
void ReducedEquations::combine_rows(int first, double* out, long stride) const {
    const double *products = &gram_(first, known_), *gains = gains_.data();
    const long known = known_, parts = parts_, across = gram_.stride(), down = gain_stride_;
    for (int kind = 0; kind < 2; ++kind)
        for (long p = 0; p < known; ++p, products += across, out += stride) {
            double total = 0;
            for (long part = 0; part < parts; part += 2)
                total += gains[part * down + p] * products[part] +
                         gains[(part + 1) * down + p] * products[part + 1];
            *out = total;
        }
}

// Adds to the matrix's last row the residual's product with each delay, Doppler and the clock.
void ReducedEquations::combine_gradient() {
    for (int part = 0; part < parts_; ++part) {
        const int row = rows_.last + part;
        matrix(size(), size()) += gram_(row, row);
        matrix(size(), Unknowns::kClock) += gram_(row, rows_.clock + part);
    }
    combine_rows(rows_.last, &matrix(size(), unknowns.delay(0)), matrix.stride());
}

void ReducedEquations::build(const Problem& problem, const Evaluation& at, double noise) {
    fill_shapes(problem, at, noise, at.size(), 2 * problem.data->antennas);
    fill_residual(problem, at, noise);
    combine_parts(0);
    combine_gradient();
}

// The factor's columns hold L^-1 times the products of the signatures with all rows. So each part's step
// solves L^T step = those columns' products with (fraction residual - the derivatives times their steps).
void ReducedEquations::apply(std::vector<double>& step, double fraction, Model& model) {
    const int known = known_, length = groups_for(2 * known) * kDoubles;
    step.resize(unknowns.count(known));
    work_.resize(length);
    for (int part = 0; part < parts_; ++part) {
        std::fill(work_.begin() + 2 * known, work_.end(), 0);
        for (int p = 0; p < known; ++p)
            work_[p] = gain(p, part) * step[unknowns.delay(p)],
            work_[known + p] = gain(p, part) * step[unknowns.doppler(p)];
        double* right = step.data() + unknowns.gain(0, part);
        for (int p = 0; p < known; ++p) {
            const double* column = gram_.column(p);
            Doubles along{};
            for (int i = 0; i < length; i += kDoubles)
                along += load(column + known + i) * load(&work_[i]);
            right[p] = fraction * column[rows_.last + part] -
                       column[rows_.clock + part] * step[Unknowns::kClock] - sum(along);
        }
    }
    substitute_back(gram_, known, parts_, step.data() + unknowns.gain(0));
    unknowns.move(step, model);
}

void ReducedEquations::build_for_new_gains(const Problem& problem, const Evaluation& at, double noise,
                                           int known, Dense& rest) {
    const int fresh = at.size() - known, first = 1 + 2 * known;
    fill_shapes(problem, at, noise, known, 2 * problem.data->antennas);
    fill_residual(problem, at, noise);
    combine_parts(fresh * parts_);
    combine_gradient();
    for (int i = 0; i < fresh; ++i)
        for (int part = 0; part < parts_; ++part) {
            const int own = rows_.fresh + i, row = first + i * parts_ + part;
            matrix(row, Unknowns::kClock) = gram_(rows_.clock + part, own);
            for (int kind = 0; kind < 2; ++kind)
                for (int p = 0; p < known; ++p)
                    matrix(row, unknowns.of(p, kind)) = gain(p, part) * gram_(own, (1 + kind) * known + p);
            for (int j = 0; j <= i; ++j)
                matrix(row, first + j * parts_ + part) = gram_(own, rows_.fresh + j);
            matrix(size(), row) = gram_(rows_.last + part, own);
        }
    factorise(matrix, first);
    copy_complement(matrix, first, rest);
}

// With the unit matrix as last rows, eliminating the gains leaves -G^-1 K^T and -G^-1 there.
void ReducedEquations::build_for_covariance(const Problem& problem, const Evaluation& at, double noise,
                                            Dense& response, Dense& inverse_gram) {
    const int known = at.size();
    fill_shapes(problem, at, noise, known, known);
    for (int p = 0; p < known; ++p)
        gram_(rows_.last + p, p) = 1;
    combine_parts(0);
    response.zero(parts_ * known, size(), kDoubles);
    for (int part = 0; part < parts_; ++part) {
        const auto put = [&](int column, double factor, int unknown) {
            for (int p = 0; p < known; p += kDoubles)
                store(load(&gram_(rows_.last + p, column)) * factor, &response(part * known + p, unknown));
        };
        put(rows_.clock + part, 1, Unknowns::kClock);
        for (int kind = 0; kind < 2; ++kind)
            for (int p = 0; p < known; ++p)
                put((1 + kind) * known + p, gain(p, part), unknowns.of(p, kind));
    }
    inverse_gram.zero_lower(known, known);
    for (int q = 0; q < known; ++q)
        for (int p = q; p < known; ++p)
            inverse_gram(p, q) = -gram_(rows_.last + p, rows_.last + q);
}

} // namespace gr::multipath
