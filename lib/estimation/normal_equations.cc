#include <gnuradio/multipath/estimation/cholesky.h>
#include <gnuradio/multipath/estimation/normal_equations.h>

#include <algorithm>

namespace gr::multipath {
namespace {

Complex times_j(Complex value) {
    return {-value.imag(), value.real()};
}

} // namespace

// Re(J^H W array).
Eigen::VectorXd NormalEquations::along_derivatives(const Model& model, const Correlation& of_array) const {
    Eigen::VectorXd along = Eigen::VectorXd::Zero(unknowns.count(model.size()));
    std::copy(of_array.by_mode.begin(), of_array.by_mode.end(), along.data() + unknowns.share(0));
    for (int p = 0; p < model.size(); ++p)
        for (int m = 0; m < unknowns.antennas; ++m) {
            const Products& products = of_array.products[p * unknowns.antennas + m];
            const Complex gain = std::conj(model.components[p].gains[m]);
            along[unknowns.gain(p, m)] = products[0][0].real(),
                                   along[unknowns.gain(p, m) + 1] = products[0][0].imag();
            along[unknowns.delay(p)] -= (gain * products[0][1]).imag();
            along[unknowns.doppler(p)] += (gain * products[1][0]).imag();
            along[Unknowns::kClock] += (gain * products[1][1]).imag();
        }
    return along;
}

void NormalEquations::add_components(const Evaluation& at) {
    constexpr int clock = Unknowns::kClock;
    const int antennas = unknowns.antennas;
    // A gain's two unknowns take the real and the imaginary part of the inner product with its signature.
    const auto add_to_gain = [&](int gain, int column, Complex product) {
        matrix(gain, column) += product.real(), matrix(gain + 1, column) += product.imag();
    };
    for (int p = 0; p < at.size(); ++p) {
        const Gains& of_p = at.model.components[p].gains;
        const int delay = unknowns.delay(p), doppler = unknowns.doppler(p);
        for (int q = 0; q <= p; ++q) {
            const Gains& of_q = at.model.components[q].gains;
            const Moments& sums = at.moments(p, q);
            const int other_delay = unknowns.delay(q), other_doppler = unknowns.doppler(q);
            Complex both = 0;
            for (int m = 0; m < antennas; ++m) {
                both += std::conj(of_p[m]) * of_q[m];
                const int gain = unknowns.gain(p, m), other_gain = unknowns.gain(q, m);
                const Complex turned = times_j(of_q[m]), back = times_j(of_p[m]);
                add_to_gain(gain, other_gain, sums[0][0]);
                add_to_gain(gain, other_gain + 1, times_j(sums[0][0]));
                add_to_gain(gain, other_delay, -turned * sums[0][1]);
                add_to_gain(gain, other_doppler, turned * sums[1][0]);
                add_to_gain(gain, clock, turned * sums[1][1]);
                if (q == p)
                    continue;
                add_to_gain(other_gain, clock, back * std::conj(sums[1][1]));
                const Complex by_delay = -back * std::conj(sums[0][1]),
                              by_doppler = back * std::conj(sums[1][0]);
                matrix(delay, other_gain) = by_delay.real(), matrix(delay, other_gain + 1) = by_delay.imag();
                matrix(doppler, other_gain) = by_doppler.real();
                matrix(doppler, other_gain + 1) = by_doppler.imag();
            }
            const auto moment = [&](int m, int n) { return (both * sums[m][n]).real(); };
            matrix(delay, other_delay) = moment(0, 2);
            matrix(doppler, other_doppler) = moment(2, 0);
            matrix(doppler, other_delay) = matrix(delay, other_doppler) = -moment(1, 1);
            matrix(delay, clock) -= moment(1, 2), matrix(doppler, clock) += moment(2, 1);
            matrix(clock, clock) += moment(2, 2);
            if (q != p) {
                matrix(other_delay, clock) -= moment(1, 2), matrix(other_doppler, clock) += moment(2, 1);
                matrix(clock, clock) += moment(2, 2);
            }
        }
    }
}

void NormalEquations::add_priors(const Model& model, const Prior& prior, double noise) {
    for (int p = 0; p < model.size(); ++p) {
        const double ridge = noise / prior.gain_variance(model.components[p], unknowns.antennas);
        for (int m = 0; m < unknowns.antennas; ++m) {
            const int i = unknowns.gain(p, m);
            const Complex gain = model.components[p].gains[m];
            matrix(i, i) += ridge, matrix(i + 1, i + 1) += ridge;
            gradient[i] -= ridge * gain.real(), gradient[i + 1] -= ridge * gain.imag();
        }
    }
    for (int n = 0; n < unknowns.modes; ++n) {
        matrix(unknowns.share(n), unknowns.share(n)) += noise / 2;
        gradient[unknowns.share(n)] -= noise / 2 * model.shares[n];
    }
    constexpr int clock = Unknowns::kClock;
    if (prior.clock_variance > 0) {
        matrix(clock, clock) += noise / (2 * prior.clock_variance);
        gradient[clock] -= noise / (2 * prior.clock_variance) * model.clock;
    }
}

// Keeps an unknown as it is, by cutting it off from all others.
void NormalEquations::hold(int unknown) {
    matrix.col(unknown).setZero(), matrix.row(unknown).setZero();
    matrix(unknown, unknown) = 1, gradient[unknown] = 0;
    for (Walk* walk : {&phase_, &level_})
        if (walk->fitted)
            walk->coupling.row(unknown).setZero();
}

// The derivative by a row's level is H and that by its phase j H. So if y is the inner product of an
// unknown's derivative with H on that row, Re(y) couples it to the level and -Im(y) to the phase.
void NormalEquations::couple_rows(const Observation& data, const Evaluation& at) {
    const int rows = data.rows(), size = int(gradient.size());
    for (Walk* walk : {&phase_, &level_})
        walk->coupling.setZero(size + 1, rows);
    row_energy_.assign(rows, 0);
    const auto couple = [&](int unknown, int row, Complex product) {
        level_.coupling(unknown, row) += product.real(), phase_.coupling(unknown, row) -= product.imag();
    };
    sums_.resize(2, rows);
    at.for_row_groups(
        data, [&](int first, int end, const double* weight, const std::vector<AxisMoments>& pairs) {
            for (int p = 0; p < at.size(); ++p)
                for (int m = 0; m < data.antennas; ++m) {
                    // sums_[n][r] is the weighted sum over row r of f^n conj(b_p) H.
                    double *r0 = sums_.re(0), *i0 = sums_.im(0), *r1 = sums_.re(1), *i1 = sums_.im(1);
                    for (double* part : {r0, i0, r1, i1})
                        std::fill(part + first, part + end, 0.0);
                    for (int q = 0; q < at.size(); ++q) {
                        const AxisMoments& pair = pairs[q <= p ? p * (p + 1) / 2 + q : q * (q + 1) / 2 + p];
                        const Complex gain = at.model.components[q].gains[m];
                        const Complex c0 = gain * (q <= p ? pair[0] : std::conj(pair[0]));
                        const Complex c1 = gain * (q <= p ? pair[1] : std::conj(pair[1]));
                        const double c0r = c0.real(), c0i = c0.imag(), c1r = c1.real(), c1i = c1.imag();
                        const double *ar = at.over_time.re(q), *ai = at.over_time.im(q);
#pragma omp simd
                        for (int r = first; r < end; ++r) {
                            r0[r] += c0r * ar[r] - c0i * ai[r], i0[r] += c0r * ai[r] + c0i * ar[r];
                            r1[r] += c1r * ar[r] - c1i * ai[r], i1[r] += c1r * ai[r] + c1i * ar[r];
                        }
                    }
                    const Complex gain = std::conj(at.model.components[p].gains[m]);
                    for (int r = first; r < end; ++r) {
                        const Complex turn = weight[r] * std::conj(at.over_time.at(p, r));
                        const Complex plain = turn * sums_.at(0, r),
                                      by_delay = times_j(gain * turn * sums_.at(1, r));
                        couple(unknowns.gain(p, m), r, plain);
                        couple(unknowns.gain(p, m) + 1, r, -times_j(plain));
                        couple(unknowns.delay(p), r, by_delay);
                        couple(unknowns.doppler(p), r, -data.time[r] * times_j(gain * plain));
                        couple(Unknowns::kClock, r, -data.time[r] * by_delay);
                        row_energy_[r] += (gain * plain).real();
                    }
                }
        });
    for (int r = 0; r < rows; ++r) {
        couple(size, r, std::conj(at.of_residual.by_row[r]));
        for (int n = 0; n < unknowns.modes; ++n)
            couple(unknowns.share(n), r, std::conj(at.of_modes[n].by_row[r]));
    }
}

// Factors the walk's tridiagonal block as L L^T, replaces the coupling C by C L^-T, and takes its square from
// the equations, which leaves their Schur complement.
void NormalEquations::eliminate(Walk& walk, const std::vector<double>& time,
                                const std::vector<double>& values, double stiffness) {
    const int rows = int(time.size()), size = int(gradient.size());
    walk.carry.resize(rows);
    walk.scale.resize(rows);
    for (int r = 0; r < rows; ++r) {
        const double before = stiffness * inverse_interval(time, r),
                     after = stiffness * inverse_interval(time, r + 1);
        const double tie = r == rows / 2 ? stiffness : 0;
        walk.coupling(size, r) -= (before + after + tie) * values[r] - (r ? before * values[r - 1] : 0) -
                                  (r + 1 < rows ? after * values[r + 1] : 0);
        const double carried = r ? walk.carry[r - 1] : 0;
        walk.scale[r] =
            1 / std::sqrt(std::abs(row_energy_[r] + before + after + tie - carried * carried) + 1e-300);
        walk.carry[r] = after * walk.scale[r];
        if (r)
            walk.coupling.col(r) += carried * walk.coupling.col(r - 1);
        walk.coupling.col(r) *= walk.scale[r];
    }
    subtract_square(walk.coupling.topRows(size), matrix);
    gradient.noalias() -= walk.coupling.topRows(size) * walk.coupling.row(size).transpose();
    walk_fall += walk.coupling.row(size).squaredNorm();
}

void NormalEquations::build(const Observation& data, const Evaluation& at, const Prior& prior, double noise) {
    unknowns = {data.antennas, int(data.modes.size())};
    const int size = unknowns.count(at.size());
    matrix.setZero(size, size);
    gradient = along_derivatives(at.model, at.of_residual);
    for (int n = 0; n < unknowns.modes; ++n) {
        matrix.col(unknowns.share(n)) = along_derivatives(at.model, at.of_modes[n]);
        matrix(unknowns.share(n), Unknowns::kClock) = matrix(Unknowns::kClock, unknowns.share(n));
    }
    add_components(at);
    add_priors(at.model, prior, noise);
    walk_fall = 0;
    phase_.fitted = prior.walks.phase > 0, level_.fitted = prior.walks.level > 0;
    if (phase_.fitted || level_.fitted)
        couple_rows(data, at);
    if (prior.clock_variance == 0)
        hold(Unknowns::kClock);
    for (int n = 0; prior.holds_shares && n < unknowns.modes; ++n)
        hold(unknowns.share(n));
    if (phase_.fitted)
        eliminate(phase_, data.time, at.model.phase, noise / (2 * prior.walks.phase));
    if (level_.fitted)
        eliminate(level_, data.time, at.model.level, noise / (2 * prior.walks.level));
}

void NormalEquations::apply(const Eigen::VectorXd& step, double fraction, Model& model) const {
    model.clock += fraction * step[Unknowns::kClock];
    for (int n = 0; n < unknowns.modes; ++n)
        model.shares[n] += fraction * step[unknowns.share(n)];
    for (int p = 0; p < model.size(); ++p) {
        Component& component = model.components[p];
        component.delay += fraction * step[unknowns.delay(p)];
        component.doppler += fraction * step[unknowns.doppler(p)];
        for (int m = 0; m < unknowns.antennas; ++m)
            component.gains[m] +=
                fraction * Complex(step[unknowns.gain(p, m)], step[unknowns.gain(p, m) + 1]);
    }
    for (const auto& [walk, values] : {std::pair(&phase_, &model.phase), std::pair(&level_, &model.level)}) {
        double change = 0;
        for (int r = int(values->size()) - 1; walk->fitted && r >= 0; --r) {
            const auto column = walk->coupling.col(r);
            const double rest = column[step.size()] - column.head(step.size()).dot(step);
            change = (rest + walk->carry[r] * change) * walk->scale[r];
            (*values)[r] += fraction * change;
        }
    }
}

} // namespace gr::multipath
