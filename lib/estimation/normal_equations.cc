#include <gnuradio/multipath/estimation/normal_equations.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// The level is left alone while what is unexplained exceeds its whole walk by more than this.
constexpr double kLevelMatters = 30;

double half_precision(double deviation) {
    return 0.5 / (deviation * deviation);
}

} // namespace

std::array<Derivative, kUnknownsPerPath + 1> derivatives(const Path& path) {
    const Complex turned(-path.gain.imag(), path.gain.real());
    return {{{{1, 0}, 0, 0}, {{0, 1}, 0, 0}, {-turned, 0, 1}, {turned, 1, 0}, {turned, 1, 1}}};
}

void path_equations(const Model& model, const std::vector<Moments>& moments,
                    const std::vector<Products>& products, bool with_clock, Eigen::MatrixXd& matrix,
                    Eigen::VectorXd& gradient) {
    const int paths = int(model.paths.size()), clock = kUnknownsPerPath * paths;
    const int terms = kUnknownsPerPath + with_clock;
    matrix.setZero(clock + with_clock, clock + with_clock);
    gradient.setZero(clock + with_clock);
    const auto index = [&](int path, int term) {
        return term < kUnknownsPerPath ? kUnknownsPerPath * path + term : clock;
    };
    for (int p = 0; p < paths; ++p) {
        const auto left = derivatives(model.paths[p]);
        for (int i = 0; i < terms; ++i)
            gradient[index(p, i)] += (std::conj(left[i].factor) * products[p][left[i].m][left[i].n]).real();
        for (int q = 0; q <= p; ++q) {
            const auto right = derivatives(model.paths[q]);
            const Moments& sums = moments[p * paths + q];
#pragma GCC unroll 5
            for (int i = 0; i <= kUnknownsPerPath; ++i)
#pragma GCC unroll 5
                for (int j = 0; j <= kUnknownsPerPath; ++j) {
                    if (i >= terms || j >= terms)
                        continue;
                    const double value = (std::conj(left[i].factor) * right[j].factor *
                                          sums[left[i].m + right[j].m][left[i].n + right[j].n])
                                             .real();
                    matrix(index(p, i), index(q, j)) += value;
                    if (q != p)
                        matrix(index(q, j), index(p, i)) += value;
                }
        }
    }
}

// A walk is tied to zero at the middle row as to one more neighbour; else it could trade with the gains.
double walk_penalty(const std::vector<double>& values, int rows, double step) {
    double total = values[rows / 2] * values[rows / 2];
#pragma omp simd reduction(+ : total)
    for (int l = 1; l < rows; ++l)
        total += (values[l] - values[l - 1]) * (values[l] - values[l - 1]);
    return total * half_precision(step);
}

double radio_penalty(const Model& model, int rows, const RadioPrior& prior) {
    return walk_penalty(model.phase, rows, prior.phase_step) +
           walk_penalty(model.level, rows, prior.level_step) +
           model.clock * model.clock * half_precision(prior.clock);
}

// A row's phase has the derivative j H and its level H, so one complex inner product couples both.
void NormalEquations::couple_rows(const Observation& data, const Evaluation& at) {
    const int paths = at.paths(), rows = data.padded_rows(), clock = kUnknownsPerPath * paths;
    Eigen::MatrixXd &phase = walks_[0].coupling, &level = walks_[1].coupling;
    for (Eigen::MatrixXd* coupling : {&phase, &level}) {
        coupling->resize(rows, clock + kGroup);
        coupling->rightCols(kGroup).setZero();
    }
    row_energy_.assign(rows, 0);
    const double *time = data.time.data(), *weight = data.row_weight.data();

    for (int p = 0; p < paths; ++p) {
        // sums_[n][l]: the sum over row l of f^n conj(s_p) H.
        sums_.resize(2, rows);
        std::fill_n(sums_.re(0), 4 * rows, 0.0);
        double *r0 = sums_.re(0), *i0 = sums_.im(0), *r1 = sums_.re(1), *i1 = sums_.im(1);
        for (int q = 0; q < paths; ++q) {
            const auto& moments = at.frequency_moments[p * paths + q];
            const Complex c0 = moments[0] * at.model.paths[q].gain, c1 = moments[1] * at.model.paths[q].gain;
            const double c0r = c0.real(), c0i = c0.imag(), c1r = c1.real(), c1i = c1.imag();
            const double *ur = at.over_time.re(q), *ui = at.over_time.im(q);
#pragma omp simd
            for (int l = 0; l < rows; ++l) {
                r0[l] += c0r * ur[l] - c0i * ui[l], i0[l] += c0r * ui[l] + c0i * ur[l];
                r1[l] += c1r * ur[l] - c1i * ui[l], i1[l] += c1r * ui[l] + c1i * ur[l];
            }
        }

        const double *ur = at.over_time.re(p), *ui = at.over_time.im(p);
        const double ar = at.model.paths[p].gain.real(), ai = at.model.paths[p].gain.imag();
        const double dr = at.gain_step[p].real(), di = at.gain_step[p].imag();
        double *ph = &phase(0, kUnknownsPerPath * p), *lv = &level(0, kUnknownsPerPath * p);
        double *ph_clock = &phase(0, clock), *lv_clock = &level(0, clock), *energy = row_energy_.data();
#pragma omp simd
        for (int l = 0; l < rows; ++l) {
            const double s0r = weight[l] * (ur[l] * r0[l] + ui[l] * i0[l]);
            const double s0i = weight[l] * (ur[l] * i0[l] - ui[l] * r0[l]);
            const double s1r = weight[l] * (ur[l] * r1[l] + ui[l] * i1[l]);
            const double s1i = weight[l] * (ur[l] * i1[l] - ui[l] * r1[l]);
            const double g0r = ar * s0r + ai * s0i, g0i = ar * s0i - ai * s0r;
            const double g1r = ar * s1r + ai * s1i, g1i = ar * s1i - ai * s1r;
            ph[kGainRe * rows + l] = -s0i, lv[kGainRe * rows + l] = s0r;
            ph[kGainIm * rows + l] = s0r, lv[kGainIm * rows + l] = s0i;
            ph[kDelay * rows + l] = -g1r, lv[kDelay * rows + l] = -g1i;
            ph[kDoppler * rows + l] = time[l] * g0r, lv[kDoppler * rows + l] = time[l] * g0i;
            ph_clock[l] += time[l] * g1r, lv_clock[l] += time[l] * g1i;
            energy[l] += g0r;
            // The residual was measured before the gains took their last step.
            ph_clock[rows + l] -= di * s0r - dr * s0i, lv_clock[rows + l] -= dr * s0r + di * s0i;
        }
        const CVec gain = splat(Sample(std::conj(at.model.paths[p].gain)));
        for (int tile = 0; tile < data.tiles; ++tile) {
            const CVec product = at.row_products[size_t(p) * data.tiles + tile] * gain;
            for (int lane = 0; lane < kLanes; ++lane) {
                ph_clock[rows + tile * kLanes + lane] += product.im[lane];
                lv_clock[rows + tile * kLanes + lane] += product.re[lane];
            }
        }
    }
}

// Factors the walk's tridiagonal block, whitens the coupling with it, and adds to the Schur complement.
void NormalEquations::eliminate(Walk& walk, const std::vector<double>& values, double stiffness) {
    const int size = int(gradient.size()), stride = int(walk.coupling.rows());
    double *coupling = walk.coupling.data(), *own_gradient = &walk.coupling(0, size);
    own_gradient[rows_ / 2] -= stiffness * values[rows_ / 2];
    for (int l = 1; l < rows_; ++l) {
        const double pull = stiffness * (values[l] - values[l - 1]);
        own_gradient[l] -= pull;
        own_gradient[l - 1] += pull;
    }

    walk.carry.resize(rows_);
    walk.scale.resize(rows_);
    const int groups = size / kGroup + 1;
    whitened_.resize(size_t(rows_) * groups);
    std::vector<Group> running(groups, Group{});
    double carry = 0, energy = 0;
    for (int l = 0; l < rows_; ++l) {
        const int neighbours = (l > 0) + (l + 1 < rows_) + (l == rows_ / 2);
        const double inverse = 1 / (row_energy_[l] + stiffness * (neighbours - carry));
        const double scale = walk.scale[l] = std::sqrt(std::abs(inverse));
        for (int g = 0; g < groups; ++g) {
            const double* cell = coupling + size_t(g) * kGroup * stride + l;
            running[g] =
                running[g] * carry + Group{cell[0], cell[stride], cell[2 * stride], cell[3 * stride]};
            whitened_[size_t(l) * groups + g] = running[g] * scale;
        }
        walk.carry[l] = carry = stiffness * inverse;
        energy += row_energy_[l];
    }

    for (int g = 0; g < groups; ++g)
        for (int h = 0; h <= g; ++h) {
            Group even[kGroup] = {}, odd[kGroup] = {};
            const auto add_row = [&](Group* totals, int l) {
                const Group* row = &whitened_[size_t(l) * groups];
                for (int i = 0; i < kGroup; ++i)
                    totals[i] += row[g] * row[h][i];
            };
            for (int l = 0; l + 1 < rows_; l += 2)
                add_row(even, l), add_row(odd, l + 1);
            if (rows_ % 2)
                add_row(even, rows_ - 1);
            for (int i = 0; i < kGroup; ++i) {
                const Group total = even[i] + odd[i];
                schur_.block<kGroup, 1>(g * kGroup, h * kGroup + i) +=
                    Eigen::Vector4d(total[0], total[1], total[2], total[3]);
            }
        }
    walk_freedom += (rows_ - 1) / std::sqrt(1 + 4 * stiffness * rows_ / (energy + 1e-100));
}

void NormalEquations::build(const Observation& data, const Evaluation& at,
                            const std::optional<RadioPrior>& prior, double noise) {
    std::vector<Products> products = at.products;
    for (int p = 0; p < at.paths(); ++p)
        for (int q = 0; q < at.paths(); ++q)
            for (int i = 0; i < 4; ++i)
                products[p][i / 2][i % 2] -= at.moments(p, q)[i / 2][i % 2] * at.gain_step[q];
    path_equations(at.model, at.all_moments(), products, prior.has_value(), matrix, gradient);
    walk_fall = walk_freedom = 0;
    rows_ = prior ? data.rows : 0;
    if (!prior)
        return;

    const int clock = int(gradient.size()) - 1;
    matrix(clock, clock) += noise * half_precision(prior->clock);
    gradient[clock] -= noise * half_precision(prior->clock) * at.model.clock;
    couple_rows(data, at);
    schur_.setZero(clock + kGroup, clock + kGroup);
    eliminate(walks_[0], at.model.phase, noise * half_precision(prior->phase_step));
    walk_count_ = noise < kLevelMatters * rows_ * prior->level_step * prior->level_step ? 2 : 1;
    if (walk_count_ == 2)
        eliminate(walks_[1], at.model.level, noise * half_precision(prior->level_step));
    matrix -= schur_.topLeftCorner(clock + 1, clock + 1);
    gradient -= schur_.row(clock + 1).head(clock + 1).transpose();
    walk_fall = schur_(clock + 1, clock + 1);
}

void NormalEquations::apply(const Eigen::VectorXd& step, double fraction, Model& model) const {
    const double* next = step.data();
    for (Path& path : model.paths) {
        path.gain += fraction * Complex(next[kGainRe], next[kGainIm]);
        path.delay += fraction * next[kDelay];
        path.doppler += fraction * next[kDoppler];
        next += kUnknownsPerPath;
    }
    if (!rows_)
        return;
    model.clock += fraction * *next;
    for (int which = 0; which < walk_count_; ++which) {
        const Walk& walk = walks_[which];
        Eigen::VectorXd rest = walk.coupling.col(step.size());
        for (int i = 0; i < step.size(); ++i)
            rest -= walk.coupling.col(i) * step[i];
        for (int l = 1; l < rows_; ++l)
            rest[l] += walk.carry[l - 1] * rest[l - 1];
        std::vector<double>& values = which ? model.level : model.phase;
        double change = 0;
        for (int l = rows_ - 1; l >= 0; --l) {
            change = rest[l] * walk.scale[l] * walk.scale[l] + walk.carry[l] * change;
            values[l] += fraction * change;
        }
    }
}

} // namespace gr::multipath
