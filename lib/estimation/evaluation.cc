#include <gnuradio/multipath/estimation/cholesky.h>
#include <gnuradio/multipath/estimation/combine.h>
#include <gnuradio/multipath/estimation/evaluation.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// The prior on the gains ends where their powers add up to this many times the frame's. At a high SNR the
// likelihood outweighs any smooth prior, and a pair that cancels could grow without bound. Two equal paths
// of opposite phase reach ten when they are a quarter of a cell apart.
constexpr double kMostPower = 10;

// The moments of all pairs q <= p along one axis. Each lane holds another q, so no sum crosses lanes.
void axis_moments(const SplitVectors& vectors, int count, const double* x, const double* weight, int first,
                  int end, std::vector<AxisMoments>& out) {
    constexpr int kWidth = kLanes / 2;
    using Doubles = double __attribute__((vector_size(sizeof(Vec))));
    struct Weighted {
        Doubles re, im;
    };
    thread_local std::vector<Weighted> others;
    others.resize(end - first);
    out.resize(count * (count + 1) / 2);
    for (int q = 0; q < count; q += kWidth) {
        for (int lane = 0; lane < kWidth; ++lane) {
            const double *re = vectors.re(std::min(q + lane, count - 1)),
                         *im = vectors.im(std::min(q + lane, count - 1));
            for (int i = first; i < end; ++i)
                others[i - first].re[lane] = re[i] * weight[i],
                           others[i - first].im[lane] = im[i] * weight[i];
        }
        const Weighted* other = others.data();
        for (int p = q; p < count; ++p) {
            const double *pr = vectors.re(p), *pi = vectors.im(p);
            Doubles r0{}, i0{}, r1{}, i1{}, r2{}, i2{};
            for (int i = first; i < end; ++i) {
                const auto& [qr, qi] = other[i - first];
                const Doubles re = pr[i] * qr + pi[i] * qi, im = pr[i] * qi - pi[i] * qr;
                const double square = x[i] * x[i];
                r0 += re, r1 += re * x[i], r2 += re * square;
                i0 += im, i1 += im * x[i], i2 += im * square;
            }
            for (int lane = 0; lane < kWidth && q + lane <= p; ++lane)
                out[p * (p + 1) / 2 + q + lane] = {Complex(r0[lane], i0[lane]), Complex(r1[lane], i1[lane]),
                                                   Complex(r2[lane], i2[lane])};
        }
    }
}

// exp(j slope x) for each x.
void steer(const std::vector<double>& x, double slope, double* re, double* im) {
    const double* values = x.data();
#pragma omp simd
    for (size_t i = 0; i < x.size(); ++i)
        unit_phasor(slope * values[i], re[i], im[i]);
}

} // namespace

void Evaluation::moments_of_row(const Observation& data, int row, std::vector<AxisMoments>& out) const {
    std::vector<double> weight(data.columns());
    for (int k = 0; k < data.columns(); ++k)
        weight[k] = data.weight[size_t(row) * data.vectors() + k / kLanes][k % kLanes];
    axis_moments(over_frequency, size(), data.frequency.data(), weight.data(), 0, data.columns(), out);
}

void Evaluation::prepare(const Observation& data) {
    const int rows = data.rows(), vectors = data.vectors();
    over_time.resize(size() + 1, rows);
    over_frequency.resize(size(), vectors * kLanes);
    shapes_.resize(size_t(size()) * vectors);
    backwards_.resize(size_t(2) * size() * rows);
    along_.resize(vectors);
    const std::vector<Complex> change =
        filter_change(data.modes, model, data.modes.empty() ? 0 : data.columns());
    double *common_re = over_time.re(size()), *common_im = over_time.im(size());
    steer(model.phase, 1, common_re, common_im);
    for (int r = 0; r < rows; ++r)
        if (model.level[r] != 0) {
            const double level = std::exp(model.level[r]);
            common_re[r] *= level, common_im[r] *= level;
        }
    for (int p = 0; p < size(); ++p) {
        double *re = over_time.re(p), *im = over_time.im(p);
        steer(data.time, model.components[p].doppler, re, im);
        for (int r = 0; r < rows; ++r) {
            const Complex turn = Complex(re[r], im[r]) * Complex(common_re[r], common_im[r]);
            re[r] = turn.real(), im[r] = turn.imag();
            backwards_[size_t(2 * p) * rows + r] = Sample(std::conj(turn));
            backwards_[size_t(2 * p + 1) * rows + r] = Sample(std::conj(turn) * data.time[r]);
        }
        re = over_frequency.re(p), im = over_frequency.im(p);
        steer(data.frequency, -model.components[p].delay, re, im);
        for (int k = 0; k < int(change.size()); ++k) {
            const Complex changed = Complex(re[k], im[k]) * change[k];
            re[k] = changed.real(), im[k] = changed.imag();
        }
        for (int v = 0; v < vectors; ++v)
            shapes_[p * vectors + v] = {narrow(re + v * kLanes), narrow(im + v * kLanes)};
    }

    unclocked_.resize(data.ratio.size());
    for (int r = 0; r < rows; ++r)
        for (int v = 0; v < vectors; ++v) {
            const CVec turn = model.clock == 0
                                  ? splat(Sample(1))
                                  : unit_phasor(data.frequency_lanes[v] * float(-model.clock * data.time[r]));
            for (size_t i = size_t(r) * vectors + v; i < unclocked_.size(); i += data.weight.size())
                unclocked_[i] = data.ratio[i] * turn;
        }

    if (data.separable)
        axis_moments(over_frequency, size(), data.frequency.data(), data.column_weight.data(), 0,
                     data.columns(), in_frequency_);
    moments_.assign(size() * (size() + 1) / 2, {});
    for_row_groups(
        data, [&](int first, int end, const double* weight, const std::vector<AxisMoments>& in_frequency) {
            axis_moments(over_time, size(), data.time.data(), weight, first, end, in_time_);
            for (size_t pair = 0; pair < moments_.size(); ++pair)
                for (int m = 0; m < 3; ++m)
                    for (int n = 0; n < 3; ++n)
                        moments_[pair][m][n] += in_time_[pair][m] * in_frequency[pair][n];
        });
}

void Evaluation::find_residual(const Observation& data) {
    const int rows = data.rows(), vectors = data.vectors();
    fitted.resize(data.ratio.size());
    factors_.resize(size());
    residual.resize(data.ratio.size());
    misfit = 0;
    for (int m = 0; m < data.antennas; ++m)
        for (int r = 0; r < rows; ++r) {
            const size_t start = (size_t(m) * rows + r) * vectors;
            CVec* row = &fitted[start];
            for (int p = 0; p < size(); ++p)
                factors_[p] = Sample(model.components[p].gains[m] * over_time.at(p, r));
            combine(factors_.data(), size(), shapes_.data(), vectors, row);
            Vec squares{};
            for (int v = 0; v < vectors; ++v) {
                const CVec error = unclocked_[start + v] - row[v];
                const Vec weight = data.weight[size_t(r) * vectors + v];
                residual[start + v] = error * weight;
                squares += norm(error) * weight;
            }
            misfit += sum(squares);
        }
}

void Evaluation::keep_gains(const Observation& data) {
    prepare(data);
    find_residual(data);
}

void Evaluation::solve_gains(const Observation& data, const Prior& prior, double noise) {
    prepare(data);
    const int rows = data.rows(), vectors = data.vectors();
    residual.resize(data.ratio.size());
    for (size_t start = 0; start < residual.size(); start += data.weight.size())
        for (size_t i = 0; i < data.weight.size(); ++i)
            residual[start + i] = unclocked_[start + i] * data.weight[i];
    right_.resize(size(), data.antennas);
    for (int m = 0; m < data.antennas; ++m)
        for (int p = 0; p < size(); ++p) {
            combine(&backwards_[size_t(2 * p) * rows], rows, &residual[size_t(m) * rows * vectors], vectors,
                    along_.data());
            CVec total;
            for (int v = 0; v < vectors; ++v)
                add_product(total, conj(shapes_[p * vectors + v]), along_[v]);
            right_(p, m) = sum(total);
        }

    // Where the gains would pass kMostPower, a ridge on all of them is the Lagrange multiplier that holds
    // them there. Newton's method finds it, as for the step of a trust region.
    Eigen::MatrixXcd gains;
    gram_.resize(size(), size());
    for (double ridge = 0;;) {
        for (int p = 0; p < size(); ++p) {
            for (int q = 0; q <= p; ++q)
                gram_(p, q) = moments(p, q)[0][0];
            gram_(p, p) += noise / prior.gain_variance(model.components[p], data.antennas) + ridge;
        }
        factorise(gram_);
        solve(gram_, gains = right_);
        const double excess = std::sqrt(gains.squaredNorm() / (kMostPower * data.antennas)) - 1;
        if (!(excess > 1e-6)) // which takes about four steps
            break;
        ridge +=
            excess * gains.squaredNorm() / gram_.triangularView<Eigen::Lower>().solve(gains).squaredNorm();
    }
    for (int p = 0; p < size(); ++p)
        for (int m = 0; m < data.antennas; ++m)
            model.components[p].gains[m] = gains(p, m);
    find_residual(data);
}

void Evaluation::correlate(const Observation& data, const std::vector<CVec>& array, Correlation& out) {
    const int rows = data.rows(), vectors = data.vectors();
    out.products.resize(size_t(size()) * data.antennas);
    out.by_row.assign(rows, 0);
    out.by_mode.assign(data.modes.size(), 0);
    for (int m = 0; m < data.antennas; ++m) {
        const size_t start = size_t(m) * rows * vectors;
        for (int p = 0; p < size(); ++p)
            for (int order = 0; order < 2; ++order) {
                combine(&backwards_[size_t(2 * p + order) * rows], rows, &array[start], vectors,
                        along_.data());
                CVec plain, by_frequency;
                for (int v = 0; v < vectors; ++v) {
                    const CVec term = along_[v] * conj(shapes_[p * vectors + v]);
                    plain = plain + term;
                    add_product(by_frequency, term, data.frequency_lanes[v]);
                }
                out.products[p * data.antennas + m][order] = {sum(plain), sum(by_frequency)};
            }
        std::fill(along_.begin(), along_.end(), CVec{});
        for (int r = 0; r < rows; ++r) {
            CVec total;
            for (int v = 0; v < vectors; ++v) {
                const size_t i = start + size_t(r) * vectors + v;
                const CVec term = conj(fitted[i]) * array[i];
                total = total + term, along_[v] = along_[v] + term;
            }
            out.by_row[r] += sum(total);
        }
        for (size_t i = 0; i < mode_lanes_.size(); ++i)
            out.by_mode[i / vectors] += sum((conj(mode_lanes_[i]) * along_[i % vectors]).re);
    }
}

void Evaluation::correlate(const Observation& data) {
    const size_t vectors = data.vectors();
    mode_lanes_.assign(data.modes.size() * vectors, {});
    for (size_t n = 0; n < data.modes.size(); ++n)
        for (int k = 0; k < data.columns(); ++k)
            mode_lanes_[n * vectors + k / kLanes].set(k % kLanes, Sample(data.modes[n][k]));
    correlate(data, residual, of_residual);
    of_modes.resize(data.modes.size());
    for (size_t n = 0; n < data.modes.size(); ++n) {
        derivative_.resize(fitted.size());
        for (size_t row = 0; row < fitted.size(); row += vectors)
            for (size_t v = 0, weights = row % data.weight.size(); v < vectors; ++v)
                derivative_[row + v] =
                    fitted[row + v] * mode_lanes_[n * vectors + v] * data.weight[weights + v];
        correlate(data, derivative_, of_modes[n]);
    }
}

} // namespace gr::multipath
