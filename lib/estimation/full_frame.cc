#include <gnuradio/multipath/estimation/cost.h>
#include <gnuradio/multipath/estimation/full_frame.h>
#include <gnuradio/multipath/estimation/leakage.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

// Cells this far below the mean of |X|^2 are rounding errors of single precision, and count as empty.
constexpr float kEmpty = 1e-12f;

// The weakest point of 256-QAM has 0.012 of the mean power. Cells that are weaker still, against their row
// and column, are holes that a polynomial through Y / X cannot bridge.
constexpr float kHole = 0.01f;

// The power of a row of 48 QAM cells has a standard deviation of up to 9%. This is four of those.
constexpr double kRowSpread = 0.36;

// A row with more than twice the usual error makes an evenly weighted fit worse than leaving it out would.
// Three times, and a margin of 20 variances, keep noise alone from passing that even in a row of one cell
// (exp(-23)).
constexpr double kSpoilt = 3, kSpoiltMargin = 20;

Eigen::Map<RealRows> as_reals(Symbols& symbols, int first, int rows) {
    return {reinterpret_cast<float*>(symbols.data() + size_t(first) * symbols.cols()), rows,
            2 * symbols.cols()};
}

const float* parts_of(const Symbols& symbols, int row) {
    return reinterpret_cast<const float*>(symbols.data() + size_t(row) * symbols.cols());
}

// Copies values so that the largest part is one, and squares neither overflow nor underflow. Returns the
// factor.
float copy_scaled(const Sample* values, int rows, int columns, Symbols& out) {
    const Eigen::Map<const RealRows> parts(reinterpret_cast<const float*>(values), rows, 2 * columns);
    const float* first = parts.data();
    float largest = 1e-37f;
#pragma omp simd reduction(max : largest)
    for (long i = 0; i < parts.size(); ++i)
        largest = std::max(largest, std::abs(first[i]));
    const float factor = 1 / largest;
    out.resize(rows, columns);
    as_reals(out, 0, rows) = parts * factor;
    return factor;
}

} // namespace

FullFrame::FullFrame(std::vector<int> subcarriers, double fastest)
    : subcarriers_(std::move(subcarriers)), fastest_(fastest), columns_(int(subcarriers_.size())) {

    middle_subcarrier_ =
        int(std::lrint(std::accumulate(subcarriers_.begin(), subcarriers_.end(), 0.0) / columns_));
    const auto [lowest, highest] = std::minmax_element(subcarriers_.begin(), subcarriers_.end());
    span_ = *highest - *lowest + 1;
    std::vector<double> frequency;
    for (int k : subcarriers_)
        frequency.push_back(k - middle_subcarrier_);
    frequency_.assign(frequency);
}

bool FullFrame::load(const FrameView& frame) {
    rows_ = frame.rows, antennas_ = frame.antennas, modes_ = frame.modes;
    response_.setOnes(columns_);
    std::copy(frame.response.begin(), frame.response.end(), response_.data());
    y_scale_ = copy_scaled(frame.received, antennas_ * rows_, columns_, received_);
    x_scale_ = copy_scaled(frame.sent, rows_, columns_, bare_sent_);
    sent_ = bare_sent_.array().rowwise() * response_.array();
    weight_ = sent_.real().cwiseAbs2() + sent_.imag().cwiseAbs2();
    const float empty = kEmpty * weight_.mean();
    double energy = 0, total = 0, cells = 0;
    row_cells_.resize(rows_);
    for (int l = 0; l < rows_; ++l) {
        float *weight = &weight_(l, 0), used = 0, row_total = 0, row_energy = 0;
#pragma omp simd reduction(+ : used, row_total)
        for (int k = 0; k < columns_; ++k) {
            weight[k] = weight[k] > empty ? weight[k] : 0.f;
            used += weight[k] > 0 ? 1.f : 0.f, row_total += weight[k];
        }
        for (int m = 0; m < antennas_; ++m) {
            const float* y = parts_of(received_, m * rows_ + l);
#pragma omp simd reduction(+ : row_energy)
            for (int k = 0; k < columns_; ++k)
                row_energy +=
                    (weight[k] > 0 ? 1.f : 0.f) * (y[2 * k] * y[2 * k] + y[2 * k + 1] * y[2 * k + 1]);
        }
        cells += row_cells_[l] = used, total += row_total, energy += row_energy;
    }
    // Otherwise Y is zero or not finite wherever X is not zero.
    if (!(energy > 1e-30 && energy < 1e30))
        return false;
    const float y_factor = float(std::sqrt(cells * antennas_ / energy)),
                x_factor = float(std::sqrt(cells / total));
    y_scale_ *= y_factor, x_scale_ *= x_factor;
    as_reals(received_, 0, antennas_ * rows_) *= y_factor;
    as_reals(bare_sent_, 0, rows_) *= x_factor;
    as_reals(sent_, 0, rows_) *= x_factor;
    weight_ *= x_factor * x_factor;
    spoilt_.assign(rows_, false);
    phase_.assign(rows_, 0), level_.assign(rows_, 0), common_.assign(rows_, 1);
    model_.reset();
    walk_freedom_ = 0;
    weigh();
    return true;
}

void FullFrame::weigh() {
    row_weight_.assign(rows_, 0);
    Eigen::RowVectorXd columns = Eigen::RowVectorXd::Zero(columns_);
    cells_ = 0;
    for (int l = 0; l < rows_; ++l)
        if (!spoilt_[l]) {
            row_weight_[l] = weight_.row(l).sum();
            columns += weight_.row(l).cast<double>();
            cells_ += row_cells_[l];
        }
    // Rows of PSK differ by rounding alone. Made equal, they share their nodes with other frames.
    for (double& weight : row_weight_)
        if (std::abs(weight - columns_) < 1e-5 * columns_)
            weight = columns_;
    columns /= columns.sum();
    if (columns.maxCoeff() - columns.minCoeff() < 1e-5 / columns_)
        columns.setConstant(1.0 / columns_);
    column_weight_.assign(columns.data(), columns.data() + columns_);

    const Eigen::RowVectorXf shape = columns.cast<float>();
    float uneven = 0, deepest = 0;
    for (int l = 0; l < rows_; ++l)
        if (const float total = float(row_weight_[l]); total > 0) {
            uneven += (weight_.row(l) - total * shape).cwiseAbs().sum();
            deepest = std::min(deepest, (weight_.row(l) - kHole * total * shape).minCoeff());
        }
    separable_ = uneven < 1e-4 * cells_; // as in PSK, apart from rounding
    if (deepest < 0)
        return nodes_.keep_rows(row_weight_);
    // QAM's weights are averaged anyway. Equal rows have symmetric nodes, which other frames share.
    for (double& weight : row_weight_)
        if (!separable_ && std::abs(weight - columns_) < kRowSpread * columns_)
            weight = columns_;
    nodes_.place(row_weight_, fastest_);
}

std::optional<std::array<MeasuredStep, 2>> FullFrame::take_first_look() {
    if (!nodes_.shortens())
        return std::nullopt;
    const int nodes = nodes_.size();
    work_.resize(rows_, columns_), smooth_.resize(antennas_ * nodes, columns_),
        channel_.resize(antennas_ * rows_, columns_);
    for (int m = 0; m < antennas_; ++m) {
        for (int l = 0; l < rows_; ++l) {
            const Sample *y = &received_(m * rows_ + l, 0), *x = &sent_(l, 0);
            const float *weight = &weight_(l, 0), row_weight = float(row_weight_[l]);
            Sample* __restrict out = &work_(l, 0);
            for (int k = 0; k < columns_; ++k)
                out[k] = y[k] * std::conj(x[k]) * (weight[k] > 0 ? row_weight / weight[k] : 0.f);
        }
        auto smooth = as_reals(smooth_, m * nodes, nodes), channel = as_reals(channel_, m * rows_, rows_);
        nodes_.reduce(parts_of(work_, 0), 2 * columns_, smooth.data());
        nodes_.expand(smooth.data(), 2 * columns_, channel.data());
    }
    compare_rows();
    return std::array{measure_step(phase_readings_, row_weight_, nodes_, noise()),
                      measure_step(level_readings_, row_weight_, nodes_, noise())};
}

void FullFrame::take(const Model& model) {
    take(model, walk_on_rows(model.phase, nodes_, rows_), walk_on_rows(model.level, nodes_, rows_));
}

void FullFrame::take(const Model& model, const std::vector<double>& phase, const std::vector<double>& level) {
    model_ = model;
    std::vector<double> time(rows_);
    std::iota(time.begin(), time.end(), -0.5 * (rows_ - 1));
    time_.assign(time);
    synthesise_(model, time_, frequency_, modes_, antennas_, channel_);
    phase_.assign(rows_, 0), level_.assign(rows_, 0);
    move_common(phase, level);
    walk_freedom_ = 0;
    compare_rows();
}

void FullFrame::move_common(const std::vector<double>& phase, const std::vector<double>& level) {
    for (int l = 0; l < rows_; ++l) {
        common_[l] = Sample(std::exp(level[l]) * unit_phasor(phase[l]));
        if (phase[l] == phase_[l] && level[l] == level_[l])
            continue;
        const Sample change(std::exp(level[l] - level_[l]) * unit_phasor(phase[l] - phase_[l]));
        for (int m = 0; m < antennas_; ++m)
            channel_.row(m * rows_ + l) *= change;
    }
    phase_ = phase, level_ = level;
}

// Each row's best factor is ratio = <X H, Y> / |X H|^2, and its logarithm holds the level and the phase.
void FullFrame::compare_rows() {
    for (RowReadings* readings : {&phase_readings_, &level_readings_})
        readings->deviation.assign(rows_, 0), readings->energy.assign(rows_, 0);
    row_error_.assign(rows_, 0);
    for (int l = 0; l < rows_; ++l) {
        float re = 0, im = 0, energy = 0, error = 0;
        for (int m = 0; m < antennas_; ++m) {
            const float *y = parts_of(received_, m * rows_ + l), *h = parts_of(channel_, m * rows_ + l);
            const float *x = parts_of(sent_, l), *weight = &weight_(l, 0);
#pragma omp simd reduction(+ : re, im, energy, error)
            for (int k = 0; k < columns_; ++k) {
                const float er = x[2 * k] * h[2 * k] - x[2 * k + 1] * h[2 * k + 1];
                const float ei = x[2 * k] * h[2 * k + 1] + x[2 * k + 1] * h[2 * k];
                const float dr = y[2 * k] - er, di = y[2 * k + 1] - ei;
                re += er * dr + ei * di, im += er * di - ei * dr, energy += er * er + ei * ei;
                error += (weight[k] > 0 ? 1.f : 0.f) * (dr * dr + di * di);
            }
        }
        row_error_[l] = error;
        if (!(energy > 0))
            continue;
        const Complex excess = Complex(re, im) / double(energy);
        if (row_cells_[l] > 1)
            row_error_[l] = std::max(0.0, error - std::norm(excess) * energy);
        // The Pade approximation of log(1 + excess), held short of its pole.
        const Complex logarithm =
            excess * (2.0 + std::conj(excess)) * (2 / std::max(std::norm(2.0 + excess), 1.0));
        level_readings_.deviation[l] = logarithm.real(), phase_readings_.deviation[l] = logarithm.imag();
        level_readings_.energy[l] = phase_readings_.energy[l] = spoilt_[l] ? 0 : energy;
    }
}

double FullFrame::noise() const {
    double error = 0, freedom = 0, rows = 0;
    for (int l = 0; l < rows_; ++l)
        if (row_weight_[l] > 0)
            error += row_error_[l], freedom += antennas_ * row_cells_[l] - (row_cells_[l] > 1), ++rows;
    // The polynomials of the first look take their share of the noise with them.
    return error / (freedom * (model_ ? 1 : 1 - nodes_.size() / rows)) + kRoundingFloor;
}

void FullFrame::follow_walks(WalkSteps steps) {
    std::vector<double> phase = phase_, level = level_;
    walk_freedom_ = smooth_walk(phase_readings_, steps.phase, noise(), phase) +
                    smooth_walk(level_readings_, steps.level, noise(), level);
    move_common(phase, level);
}

bool FullFrame::subtract_prefix_interference(const Prefix& prefix, const Model& model) {
    return prefix.subtract_interference(model, subcarriers_, middle_subcarrier_, sent_, common_, noise(),
                                        received_);
}

bool FullFrame::subtract_leakage(const Windows& windows, double carrier) {
    bool found = false;
    std::vector<bool> used(rows_);
    for (int l = 0; l < rows_; ++l)
        used[l] = row_weight_[l] > 0;
    for (int m = 0; m < antennas_; ++m) {
        work_ = channel_.middleRows(m * rows_, rows_).array().rowwise() * response_.array();
        found |= remove_leakage({bare_sent_.data(), work_.data(), rows_, subcarriers_, used}, windows,
                                carrier, noise(), &received_(m * rows_, 0));
    }
    return found;
}

bool FullFrame::leave_out_spoilt_rows() {
    compare_rows();
    std::vector<double> errors;
    for (int l = 0; l < rows_; ++l)
        if (row_weight_[l] > 0)
            errors.push_back(row_error_[l] / row_cells_[l]);
    std::nth_element(errors.begin(), errors.begin() + errors.size() / 2, errors.end());
    const double usual = errors[errors.size() / 2];
    bool found = false;
    for (int l = 0; l < rows_; ++l)
        if (row_weight_[l] > 0 && row_error_[l] > usual * (kSpoilt * row_cells_[l] + kSpoiltMargin))
            spoilt_[l] = found = true, level_readings_.energy[l] = phase_readings_.energy[l] = 0;
    if (found)
        weigh();
    return found;
}

// With the true weights W and the separable ones u v, the nodes get
//
//   H + polynomial through (W / (u v)) (Y / X - H)
//
// A fit to that has the same gradient at H as a fit to all cells with their true weights, so QAM loses
// nothing.
void FullFrame::reduce(Observation& data, Model& model) {
    const int nodes = nodes_.size(), vectors = vectors_for(columns_);
    data.antennas = antennas_, data.symbols = rows_, data.span = span_;
    data.time = nodes_.time, data.frequency = frequency_.points, data.modes = modes_;
    data.folded_time.assign(data.time), data.folded_frequency.assign(data.frequency);
    data.row_weight = nodes_.weight, data.column_weight = column_weight_;
    data.separable = separable_ || nodes_.shortens();
    data.cells = cells_, data.outside = 0;
    data.freedom = cells_ * antennas_ - walk_freedom_ / 2;
    model.phase = walk_on_nodes(phase_, row_weight_, nodes_),
    model.level = walk_on_nodes(level_, row_weight_, nodes_);
    data.frequency_lanes.assign(vectors, Vec{});
    std::vector<Vec> shape(vectors, Vec{});
    std::vector<float> inverse(columns_);
    for (int k = 0; k < columns_; ++k) {
        data.frequency_lanes[k / kLanes][k % kLanes] = float(data.frequency[k]);
        shape[k / kLanes][k % kLanes] = float(column_weight_[k]);
        inverse[k] = column_weight_[k] > 0 ? float(1 / column_weight_[k]) : 0;
    }
    data.ratio.assign(size_t(antennas_) * nodes * vectors, {});
    data.weight.resize(size_t(nodes) * vectors);
    for (size_t i = 0; i < data.weight.size(); ++i)
        data.weight[i] = shape[i % vectors] * float(nodes_.weight[i / vectors]);
    const auto cell = [&](int m, int r, int k) -> CVec& {
        return data.ratio[(size_t(m) * nodes + r) * vectors + k / kLanes];
    };

    if (!nodes_.shortens()) {
        for (int l = 0, r = 0; l < rows_; r += row_weight_[l++] > 0)
            for (int k = 0; row_weight_[l] > 0 && k < columns_; ++k) {
                data.weight[size_t(r) * vectors + k / kLanes][k % kLanes] = weight_(l, k);
                for (int m = 0; m < antennas_ && weight_(l, k) > 0; ++m)
                    cell(m, r, k).set(k % kLanes,
                                      received_(m * rows_ + l, k) * std::conj(sent_(l, k)) / weight_(l, k));
            }
        return;
    }

    if (model_)
        synthesise_(*model_, data.folded_time, frequency_, modes_, antennas_, smooth_);
    work_.resize(rows_, columns_), node_work_.resize(nodes, columns_);
    for (int m = 0; m < antennas_; ++m) {
        for (int l = 0; l < rows_; ++l) {
            const float *y = parts_of(received_, m * rows_ + l), *h = parts_of(channel_, m * rows_ + l),
                        *x = parts_of(sent_, l);
            const Sample undo = row_weight_[l] > 0 ? Sample(1) / common_[l] : 0;
            const float ur = undo.real(), ui = undo.imag(), *scale = inverse.data();
            float* __restrict out = reinterpret_cast<float*>(&work_(l, 0)), error = 0;
#pragma omp simd reduction(+ : error)
            for (int k = 0; k < columns_; ++k) {
                const float xr = x[2 * k], xi = x[2 * k + 1];
                const float dr = y[2 * k] - (xr * h[2 * k] - xi * h[2 * k + 1]);
                const float di = y[2 * k + 1] - (xr * h[2 * k + 1] + xi * h[2 * k]);
                const float re = (xr * dr + xi * di) * scale[k], im = (xr * di - xi * dr) * scale[k];
                out[2 * k] = re * ur - im * ui, out[2 * k + 1] = re * ui + im * ur;
                error += (scale[k] > 0 ? 1.f : 0.f) * (dr * dr + di * di);
            }
            data.outside += row_weight_[l] > 0 ? error : 0;
        }
        nodes_.reduce(parts_of(work_, 0), 2 * columns_, as_reals(node_work_, 0, nodes).data());
        for (int r = 0; r < nodes; ++r) {
            const Sample slow(std::exp(model.level[r]) * unit_phasor(model.phase[r]));
            double inside = 0;
            for (int k = 0; k < columns_; ++k) {
                cell(m, r, k).set(k % kLanes, slow * (smooth_(m * nodes + r, k) + node_work_(r, k)));
                inside += column_weight_[k] * std::norm(node_work_(r, k));
            }
            data.outside -= nodes_.weight[r] * std::norm(slow) * inside;
        }
    }
    data.outside = std::max(data.outside, 0.0);
}

// The white part shows in the difference between neighbouring rows, in which a slow channel cancels. With
// e = conj(X) (Y - X H), the expected |e W' - e' W|^2 is the noise variance times W W' (W + W').
FullFrame::Leftover FullFrame::leftover(double parameters) const {
    double total = 0, change = 0, expected = 0;
    std::vector<float> re(columns_), im(columns_);
    const std::vector<float> none(columns_);
    for (int m = 0; m < antennas_; ++m)
        for (int l = 0; l < rows_; ++l) {
            if (row_weight_[l] == 0)
                continue;
            const float *y = parts_of(received_, m * rows_ + l), *h = parts_of(channel_, m * rows_ + l),
                        *x = parts_of(sent_, l);
            const float *weight = &weight_(l, 0),
                        *before = l && row_weight_[l - 1] > 0 ? &weight_(l - 1, 0) : none.data();
            float* __restrict last_re = re.data(), * __restrict last_im = im.data();
            float error = 0, row_change = 0, row_expected = 0;
#pragma omp simd reduction(+ : error, row_change, row_expected)
            for (int k = 0; k < columns_; ++k) {
                const float xr = x[2 * k], xi = x[2 * k + 1];
                const float dr = y[2 * k] - (xr * h[2 * k] - xi * h[2 * k + 1]);
                const float di = y[2 * k + 1] - (xr * h[2 * k + 1] + xi * h[2 * k]);
                const float er = xr * dr + xi * di, ei = xr * di - xi * dr;
                const float cr = er * before[k] - last_re[k] * weight[k],
                            ci = ei * before[k] - last_im[k] * weight[k];
                error += (weight[k] > 0 ? 1.f : 0.f) * (dr * dr + di * di);
                row_change += cr * cr + ci * ci,
                    row_expected += weight[k] * before[k] * (weight[k] + before[k]);
                last_re[k] = er, last_im[k] = ei;
            }
            total += error, change += row_change, expected += row_expected;
        }
    const double freedom = std::max(1.0, cells_ * antennas_ - parameters - walk_freedom_ / 2);
    total /= freedom;
    return {total, expected > 0 ? std::min(total, change / expected * cells_ * antennas_ / freedom) : total};
}

void FullFrame::copy_channel(Sample* out) const {
    Eigen::Map<Symbols>(out, antennas_ * rows_, columns_) =
        channel_.array().rowwise() * (response_ * float(gain_scale())).array();
}

void FullFrame::copy_cleaned(Sample* out) const {
    Eigen::Map<Symbols>(out, antennas_ * rows_, columns_) = received_ * float(1 / y_scale_);
}

} // namespace gr::multipath
