#include <gnuradio/multipath/estimation/cholesky.h>
#include <gnuradio/multipath/estimation/evaluation.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// Single precision cannot show a smaller error than this, relative to the signal.
constexpr double kRoundingFloor = 1e-13;
// With radio errors, the noise weighs their priors, which must not vanish.
constexpr double kRadioFloor = 1e-8;

// The sums of weight x^m conj(a) b for m = 0, 1, 2.
std::array<Complex, 3> power_sums(const PathVectors& vectors, int a, int b, const double* x,
                                  const double* weight, int count) {
    const double *ar = vectors.re(a), *ai = vectors.im(a), *br = vectors.re(b), *bi = vectors.im(b);
    double r0 = 0, i0 = 0, r1 = 0, i1 = 0, r2 = 0, i2 = 0;
#pragma omp simd reduction(+ : r0, i0, r1, i1, r2, i2)
    for (int i = 0; i < count; ++i) {
        const double re = weight[i] * (ar[i] * br[i] + ai[i] * bi[i]);
        const double im = weight[i] * (ar[i] * bi[i] - ai[i] * br[i]);
        r0 += re, r1 += re * x[i], r2 += re * (x[i] * x[i]);
        i0 += im, i1 += im * x[i], i2 += im * (x[i] * x[i]);
    }
    return {Complex(r0, i0), Complex(r1, i1), Complex(r2, i2)};
}

void mirror(std::vector<Moments>& moments, int paths) {
    for (int p = 0; p < paths; ++p)
        for (int q = 0; q < p; ++q)
            for (int m = 0; m < 3; ++m)
                for (int n = 0; n < 3; ++n)
                    moments[q * paths + p][m][n] = std::conj(moments[p * paths + q][m][n]);
}

CVec phasors(const double* x, double slope) {
    double re[kLanes], im[kLanes];
#pragma omp simd
    for (int lane = 0; lane < kLanes; ++lane)
        unit_phasor(slope * x[lane], re[lane], im[lane]);
    return {narrow(re), narrow(im)};
}

// Copies a tile of ratios without the clock term.
void remove_clock(const Observation& data, int tile, double clock, CVec* out) {
    const CVec* in = &data.ratio[size_t(tile) * data.columns];
    if (clock == 0) {
        std::copy_n(in, data.columns, out);
        return;
    }
    const double* time = &data.time[tile * kLanes];
    const CVec step = phasors(time, -clock), double_step = step * step;
    for (size_t run = 0; run + 1 < data.run_starts.size(); ++run) {
        // Two phasors, so that one need not wait for the other.
        int k = data.run_starts[run];
        CVec even = phasors(time, -clock * data.frequency[k]), odd = even * step;
        for (; k + 1 < data.run_starts[run + 1]; k += 2, even = even * double_step, odd = odd * double_step)
            out[k] = in[k] * even, out[k + 1] = in[k + 1] * odd;
        if (k < data.run_starts[run + 1])
            out[k] = in[k] * even;
    }
}

} // namespace

void Evaluation::steer(const Observation& data) {
    const int rows = data.padded_rows();
    over_time.resize(paths(), rows);
    over_frequency.resize(paths(), data.columns);
    common.resize(data.tiles);
    const double *time = data.time.data(), *phase = model.phase.data(), *level = model.level.data();
    const auto turn = [&](double doppler, int first, int count, double* re, double* im) {
#pragma omp simd
        for (int i = 0; i < count; ++i) {
            const int l = first + i;
            const double size = 1 + level[l] * (1 + level[l] * (0.5 + level[l] * (1. / 6)));
            double c, s;
            unit_phasor(doppler * time[l] + phase[l], c, s);
            re[i] = size * c, im[i] = size * s;
        }
    };
    for (int tile = 0; tile < data.tiles; ++tile) {
        double re[kLanes], im[kLanes];
        turn(0, tile * kLanes, kLanes, re, im);
        common[tile] = {narrow(re), narrow(im)};
    }
    for (int p = 0; p < paths(); ++p) {
        turn(model.paths[p].doppler, 0, rows, over_time.re(p), over_time.im(p));
        const double delay = model.paths[p].delay, *frequency = data.frequency.data();
        double *re = over_frequency.re(p), *im = over_frequency.im(p);
#pragma omp simd
        for (int k = 0; k < data.columns; ++k)
            unit_phasor(-delay * frequency[k], re[k], im[k]);
    }
}

void Evaluation::find_separable_moments(const Observation& data) {
    const int count = paths();
    separable_moments.resize(count * count);
    frequency_moments.resize(count * count);
    for (int p = 0; p < count; ++p)
        for (int q = 0; q <= p; ++q) {
            const auto in_time =
                power_sums(over_time, p, q, data.time.data(), data.row_weight.data(), data.padded_rows());
            const auto in_frequency = power_sums(over_frequency, p, q, data.frequency.data(),
                                                 data.column_weight.data(), data.columns);
            for (int n = 0; n < 3; ++n) {
                frequency_moments[q * count + p][n] = std::conj(in_frequency[n]);
                frequency_moments[p * count + q][n] = in_frequency[n];
                for (int m = 0; m < 3; ++m)
                    separable_moments[p * count + q][m][n] = in_time[m] * in_frequency[n];
            }
        }
    mirror(separable_moments, count);
}

void Evaluation::find_exact_moments(const Observation& data) {
    const int count = paths();
    exact_moments_.assign(count * count, {});
    std::vector<double> column(data.padded_rows());
    for (int k = 0; k < data.columns; ++k) {
        for (int l = 0; l < data.padded_rows(); ++l)
            column[l] = data.weight[size_t(l / kLanes) * data.columns + k][l % kLanes];
        for (int p = 0; p < count; ++p)
            for (int q = 0; q <= p; ++q) {
                const auto in_time = power_sums(over_time, p, q, data.time.data(), column.data(), data.rows);
                Complex factor = std::conj(over_frequency.at(p, k)) * over_frequency.at(q, k);
                for (int n = 0; n < 3; ++n, factor *= data.frequency[k])
                    for (int m = 0; m < 3; ++m)
                        exact_moments_[p * count + q][m][n] += in_time[m] * factor;
            }
    }
    mirror(exact_moments_, count);
}

void Evaluation::correlate(const Observation& data) {
    const int count = paths(), columns = data.columns;
    // For each path: minus its term in the model, its conjugate signature, and that times f.
    constexpr int kParts = 6;
    factors_.resize(size_t(kParts) * count * columns);
    for (int p = 0; p < count; ++p) {
        const double *re = over_frequency.re(p), *im = over_frequency.im(p), *f = data.frequency.data();
        const double gain_re = model.paths[p].gain.real(), gain_im = model.paths[p].gain.imag();
        float* out = &factors_[size_t(kParts) * p * columns];
#pragma omp simd
        for (int k = 0; k < columns; ++k) {
            out[k] = float(im[k] * gain_im - re[k] * gain_re);
            out[columns + k] = float(-re[k] * gain_im - im[k] * gain_re);
            out[2 * columns + k] = float(re[k]), out[3 * columns + k] = float(-im[k]);
            out[4 * columns + k] = float(re[k] * f[k]), out[5 * columns + k] = float(-im[k] * f[k]);
        }
    }
    residual.resize(data.ratio.size());
    row_products.resize(size_t(count) * data.tiles);
    std::vector<std::array<CVec, 4>> totals(count);
    misfit = 0;

    for (int tile = 0; tile < data.tiles; ++tile) {
        CVec* __restrict error = &residual[size_t(tile) * columns];
        const Vec* weight = &data.weight[size_t(tile) * columns];
        const auto in_time = [&](int p) {
            return CVec{narrow(over_time.re(p) + tile * kLanes), narrow(over_time.im(p) + tile * kLanes)};
        };
        remove_clock(data, tile, model.clock, error);
        for (int p = 0; p < count; ++p) {
            const CVec factor = in_time(p);
            const float* term = &factors_[size_t(kParts) * p * columns];
            for (int k = 0; k < columns; ++k)
                add_product(error[k], factor, CVec{splat(term[k]), splat(term[columns + k])});
        }
        CVec squares;
        for (int k = 0; k < columns; ++k) {
            const CVec weighted = error[k] * weight[k];
            squares.re += weighted.re * error[k].re;
            squares.im += weighted.im * error[k].im;
            error[k] = weighted;
        }
        misfit += sum(squares.re + squares.im);

        const Vec time = narrow(&data.time[tile * kLanes]);
        for (int p = 0; p < count; ++p) {
            // Real and imaginary parts of the signature go to separate sums, to keep both FMA units busy.
            CVec by_re[2], by_im[2];
            const float* signature = &factors_[size_t(kParts * p + 2) * columns];
            for (int k = 0; k < columns; ++k)
                for (int n = 0; n < 2; ++n) {
                    add_product(by_re[n], error[k], splat(signature[2 * n * columns + k]));
                    add_product(by_im[n], error[k], splat(signature[(2 * n + 1) * columns + k]));
                }
            for (int n = 0; n < 2; ++n) {
                const CVec by_row =
                    CVec{by_re[n].re - by_im[n].im, by_re[n].im + by_im[n].re} * conj(in_time(p));
                if (n == 0)
                    row_products[size_t(p) * data.tiles + tile] = by_row;
                totals[p][n] = totals[p][n] + by_row;
                add_product(totals[p][2 + n], by_row, time);
            }
        }
    }
    products.resize(count);
    for (int p = 0; p < count; ++p)
        for (int i = 0; i < 4; ++i)
            products[p][i / 2][i % 2] = sum(totals[p][i]);
}

// Returns by how much the misfit falls.
double Evaluation::solve_gains() {
    const int count = paths();
    Eigen::MatrixXcd gram(count, count);
    Eigen::VectorXcd right(count);
    for (int p = 0; p < count; ++p) {
        right[p] = products[p][0][0];
        for (int q = 0; q < count; ++q)
            gram(p, q) = moments(p, q)[0][0] * (p == q ? 1 + 1e-9 : 1);
    }
    Eigen::VectorXcd step = right;
    factorise(gram);
    solve(gram, step);
    gain_step.assign(step.data(), step.data() + count);
    for (int p = 0; p < count; ++p)
        model.paths[p].gain += step[p];
    return right.dot(step).real();
}

void Evaluation::run(const Observation& data, bool with_radio) {
    steer(data);
    find_separable_moments(data);
    exact_moments_.clear();
    if (!with_radio && !data.separable)
        find_exact_moments(data);

    // The fall is only as exact as the moments and single precision; a large one is measured instead.
    const double trusted = !with_radio || data.separable ? 0.99 : 0.6;
    for (int pass = 0;; ++pass) {
        correlate(data);
        const double fall = solve_gains();
        if (fall < trusted * misfit || pass == 3) {
            misfit = std::max(misfit - std::min(fall, trusted * misfit),
                              (with_radio ? kRadioFloor : kRoundingFloor) * data.cells);
            return;
        }
    }
}

double Evaluation::energy(const std::vector<int>& members) const {
    double total = 0;
    for (int p : members)
        for (int q : members)
            total += (std::conj(model.paths[p].gain) * model.paths[q].gain * moments(p, q)[0][0]).real();
    return total;
}

} // namespace gr::multipath
