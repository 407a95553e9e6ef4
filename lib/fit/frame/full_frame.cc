#include <gnuradio/multipath/fit/cost.h>
#include <gnuradio/multipath/fit/frame/full_frame.h>
#include <gnuradio/multipath/fit/frame/leakage.h>

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::multipath {
namespace {

// The weakest point of 256-QAM has 0.012 of the mean power. Cells that are weaker still, against their row
// and column, are holes that a polynomial through Y / X cannot bridge.
constexpr float kHole = 0.01f;

// The power of a row of 48 QAM cells has a standard deviation of up to 9%. This is four of those.
constexpr double kRowSpread = 0.36;

// Of a lone path's variances. The deviations of close paths can then be off by a twentieth.
constexpr double kMostMirroringLoss = 0.04;

// A row with more than twice the usual error makes an evenly weighted fit worse than leaving it out would.
// Three times, and a margin of 20 variances, keep noise alone from passing that even in a row of one cell
// (exp(-23)).
constexpr double kSpoilt = 3, kSpoiltMargin = 20;

// Noise correlates with its neighbour by this many variances with the probability exp(-9). The angle of such
// a correlation is known to a quarter of a radian.
constexpr double kCoherent = 9;

float* floats_of(CVec* values) {
    return reinterpret_cast<float*>(values);
}

Sample factor_of(const Transient& transient, double elapsed, int rows) {
    return transient.parts().count() ? Sample(transient.amplitude(elapsed, 0.5 * (rows - 1)) *
                                              unit_phasor(transient.phase.at(elapsed)))
                                     : 1;
}

} // namespace

FullFrame::FullFrame(std::vector<int> subcarriers, double fastest)
    : subcarriers_(std::move(subcarriers)), fastest_(fastest), columns_(int(subcarriers_.size())),
      vectors_(vectors_for(columns_)) {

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
    if (!ratios_.load(frame, columns_))
        return false;
    spoilt_.assign(rows_, false);
    forget_fit();
    weigh();
    return true;
}

void FullFrame::forget_fit() {
    phase_.assign(rows_, 0), level_.assign(rows_, 0), common_.assign(rows_, 1);
    has_model_ = is_compared_ = false;
    walk_freedom_ = 0;
}

void FullFrame::weigh() {
    const long vectors = vectors_;
    row_weight_.assign(rows_, 0), lanes_.assign(vectors, Vec{});
    Vec* lanes = lanes_.data();
    double rows = cells_ = 0;
    for (int l = 0; l < rows_; ++l)
        if (!spoilt_[l] && ratios_.row_cells(l) > 0) {
            // Rows of PSK differ by rounding alone. Made equal, they share their nodes with other frames.
            const double total = ratios_.row_total(l);
            row_weight_[l] = std::abs(total - columns_) < 1e-5 * columns_ ? columns_ : total;
            // Less one, so that PSK's sums have no rounding error.
            const Vec* weight = ratios_.weight(l);
            for (long v = 0; v < vectors; ++v)
                lanes[v] += weight[v] - 1;
            cells_ += ratios_.row_cells(l), ++rows;
        }
    float* shape = reinterpret_cast<float*>(lanes);
    column_weight_.resize(columns_);
    double total = 0;
    for (int k = 0; k < columns_; ++k)
        total += column_weight_[k] = rows + shape[k];
    const auto [least, most] = std::minmax_element(column_weight_.begin(), column_weight_.end());
    const bool is_flat = *most - *least < 1e-5 * total / columns_;
    for (int k = 0; k < columns_; ++k)
        shape[k] = float(column_weight_[k] = is_flat ? 1.0 / columns_ : column_weight_[k] * (1 / total));
    std::fill(shape + columns_, shape + vectors * kLanes, 0.f);

    Vec uneven{}, deepest{};
    for (int l = 0; l < rows_; ++l) {
        const Vec* weight = ratios_.weight(l);
        const float of_row = float(row_weight_[l]);
        Vec gap{}, depth{};
        for (long v = 0; of_row > 0 && v < vectors; ++v) {
            const Vec expected = lanes[v] * of_row;
            gap += abs(weight[v] - expected), depth = min(depth, weight[v] - kHole * expected);
        }
        uneven += gap, deepest = min(deepest, depth);
    }
    separable_ = sum(uneven) < 1e-4 * cells_; // as in PSK, apart from rounding
    if (any(deepest < 0))
        return nodes_.keep_rows(row_weight_);
    // QAM's weights are averaged anyway. Equal rows have symmetric nodes, which other frames share.
    for (double& weight : row_weight_)
        if (!separable_ && std::abs(weight - columns_) < kRowSpread * columns_)
            weight = columns_;
    nodes_.place(row_weight_, fastest_);
    if (!reduces_exactly())
        even_out_weights();
    if (may_mirror && modes_.empty() && nodes_.shortens()) // Modes would make them uneven again.
        mirror_weights();
}

// Weights that are even in frequency make all overlaps real, which halves the work of a step. Where a filter
// makes them differ from that by a share d, the variances grow by about its mean square.
void FullFrame::mirror_weights() {
    std::vector<double> even = column_weight_;
    double loss = 0;
    for (const auto [frequency, above, below] : frequency_.folds)
        if (above != FoldedAxis::kNone && below != FoldedAxis::kNone) {
            const double a = column_weight_[above], b = column_weight_[below];
            even[above] = even[below] = (a + b) / 2;
            loss += (a - b) * (a - b) * (a + b) / (4 * a * b);
        }
    if (loss < kMostMirroringLoss)
        column_weight_ = std::move(even);
}

// Likewise, QAM's columns get the weights that they have on average, if all are close to those. Then they are
// even in frequency wherever the response is, which makes a step quicker.
void FullFrame::even_out_weights() {
    std::vector<double> usual(columns_);
    double total = 0;
    for (int k = 0; k < columns_; ++k)
        total += usual[k] = std::norm(ratios_.response()[k / kLanes].get(k % kLanes));
    for (int k = 0; k < columns_; ++k)
        if (usual[k] /= total; !(std::abs(column_weight_[k] - usual[k]) <= kRowSpread * usual[k]))
            return;
    column_weight_ = std::move(usual);
}

std::optional<std::array<MeasuredStep, 2>> FullFrame::take_first_look(const Transient& transient) {
    model_.transient = transient;
    if (transient.parts().count())
        set_walks(phase_, level_);
    if (!nodes_.shortens())
        return std::nullopt;
    const long vectors = vectors_, cells = rows_ * vectors, on_nodes = nodes_.size() * vectors;
    const int width = 2 * kLanes * vectors_;
    make_room(work_, cells), make_room(smooth_, antennas_ * on_nodes), make_room(channel_, antennas_ * cells);
    for (int m = 0; m < antennas_; ++m) {
        const CVec* ratio = ratios_.ratio(m, 0);
        CVec* out = work_.data();
        for (int l = 0; l < rows_; ++l) {
            const CVec factor = splat(std::conj(common_[l]) * float(row_weight_[l] / std::norm(common_[l])));
            for (long v = 0; v < vectors; ++v)
                *out++ = *ratio++ * factor;
        }
        nodes_.reduce(floats_of(work_.data()), width, floats_of(&smooth_[m * on_nodes]));
        nodes_.expand(floats_of(&smooth_[m * on_nodes]), width, floats_of(&channel_[m * cells]));
    }
    const double variance = noise();
    return std::array{measure_step(phase_readings_, row_weight_, nodes_, variance),
                      measure_step(level_readings_, row_weight_, nodes_, variance)};
}

void FullFrame::take(const Model& model) {
    take(model, walk_on_rows(model.phase, nodes_, rows_), walk_on_rows(model.level, nodes_, rows_));
}

void FullFrame::take(const Model& model, const std::vector<double>& phase, const std::vector<double>& level) {
    model_ = model, has_model_ = true;
    if (int(time_.points.size()) != rows_) {
        std::vector<double> time(rows_);
        std::iota(time.begin(), time.end(), -0.5 * (rows_ - 1));
        time_.assign(time);
    }
    synthesise_(model, time_, frequency_, modes_, antennas_, channel_);
    set_walks(phase, level);
    walk_freedom_ = 0, is_compared_ = false;
}

void FullFrame::set_walks(const std::vector<double>& phase, const std::vector<double>& level) {
    phase_ = phase, level_ = level;
    for (int l = 0; l < rows_; ++l)
        common_[l] =
            phase[l] == 0 && level[l] == 0 ? 1 : std::exp(float(level[l])) * Sample(unit_phasor(phase[l]));
    for (int l = 0; model_.transient.parts().count() && l < rows_; ++l)
        common_[l] *= factor_of(model_.transient, l, rows_);
}

// Each row's best factor is <X H, Y> / |X H|^2, and its logarithm holds the level and the phase.
void FullFrame::compare_rows() {
    if (std::exchange(is_compared_, true))
        return;
    for (RowReadings* readings : {&phase_readings_, &level_readings_})
        readings->deviation.assign(rows_, 0), readings->energy.assign(rows_, 0);
    row_error_.resize(rows_);
    const long vectors = vectors_;
    for (int l = 0; l < rows_; ++l) {
        const CVec common = splat(common_[l]);
        const Vec* weight = ratios_.weight(l);
        CVec product, squares; // the latter holds the channel's energy and the error's
        for (int m = 0; m < antennas_; ++m) {
            const CVec *ratio = ratios_.ratio(m, l), *smooth = channel(m, l);
            for (long v = 0; v < vectors; ++v) {
                const CVec value = smooth[v] * common, error = ratio[v] - value;
                product = product + conj(value) * (error * weight[v]);
                squares.re += norm(value) * weight[v], squares.im += norm(error) * weight[v];
            }
        }
        const auto [along, both] = sum_both(product, squares);
        const double energy = both.real(), error = row_error_[l] = both.imag();
        if (!(energy > 0))
            continue;
        const Complex excess = along * (1 / energy);
        if (ratios_.row_cells(l) > 1)
            row_error_[l] = std::max(0.0, error - std::norm(excess) * energy);
        // The Pade approximation of log(1 + excess), held short of its pole.
        const Complex logarithm =
            excess * (2.0 + std::conj(excess)) * (2 / std::max(std::norm(2.0 + excess), 1.0));
        level_readings_.deviation[l] = logarithm.real(), phase_readings_.deviation[l] = logarithm.imag();
        level_readings_.energy[l] = phase_readings_.energy[l] = spoilt_[l] ? 0 : energy;
    }
}

double FullFrame::noise() {
    compare_rows();
    double error = 0, freedom = 0, rows = 0;
    for (int l = 0; l < rows_; ++l)
        if (const double cells = ratios_.row_cells(l); row_weight_[l] > 0)
            error += row_error_[l], freedom += antennas_ * cells - (cells > 1), ++rows;
    // The polynomials of the first look take their share of the noise with them.
    return error / (freedom * (has_model_ ? 1 : 1 - nodes_.size() / rows)) + kRoundingFloor;
}

// A row that is left out counts as if it had just the error at which that happens.
FullFrame::Likelihood FullFrame::marginal_likelihood(WalkSteps steps) {
    is_compared_ = false; // The walks may have been followed since.
    const double variance = noise();
    double nats = 0;
    for (int l = 0; l < rows_; ++l)
        nats += antennas_ * ratios_.row_cells(l) * (std::log(variance) + spoilt_[l] * (kSpoilt - 1));
    return {nats + walk_nats(phase_readings_, phase_, steps.phase, variance) +
                walk_nats(level_readings_, level_, steps.level, variance),
            variance};
}

void FullFrame::follow_walks(WalkSteps steps) {
    if (steps.phase == 0 && steps.level == 0)
        return;
    const double variance = noise();
    walk_freedom_ = smooth_walk(phase_readings_, steps.phase, variance, phase_) +
                    smooth_walk(level_readings_, steps.level, variance, level_);
    set_walks(phase_, level_);
}

bool FullFrame::subtract_prefix_interference(const Prefix& prefix, const Model& model) {
    const double variance = noise();
    if (!prefix.interferes(model, antennas_, variance))
        return false;
    Symbols received = ratios_.received(rows_), sent = ratios_.bare_sent(rows_);
    for (int k = 0; k < columns_; ++k)
        sent.col(k) *= ratios_.response()[k / kLanes].get(k % kLanes);
    prefix.subtract_interference(model, subcarriers_, middle_subcarrier_, sent, common_, variance, received);
    ratios_.replace_received(std::move(received));
    is_compared_ = false;
    return true;
}

// Most frames have none, which their first rows are enough to tell.
bool FullFrame::subtract_leakage(const Windows& windows, double carrier) {
    const double variance = noise();
    std::vector<bool> leaks(antennas_, true);
    Symbols received;
    for (int rows : {std::min(rows_, telltale_rows(columns_)), rows_}) {
        const Symbols sent = ratios_.bare_sent(rows);
        Symbols known(rows, columns_);
        received = ratios_.received(rows);
        for (int m = 0; m < antennas_; ++m)
            if (leaks[m]) {
                copy_channel(m, rows, 1, known.data());
                leaks[m] = remove_leakage({sent.data(), known.data(), rows, subcarriers_, row_weight_},
                                          windows, carrier, variance, &received(m * rows, 0));
            }
        if (!std::count(leaks.begin(), leaks.end(), true))
            return false;
    }
    ratios_.replace_received(std::move(received));
    is_compared_ = false;
    return true;
}

bool FullFrame::leave_out_spoilt_rows() {
    compare_rows();
    std::vector<double> errors;
    errors.reserve(rows_);
    for (int l = 0; l < rows_; ++l)
        if (row_weight_[l] > 0)
            errors.push_back(row_error_[l] / ratios_.row_cells(l));
    std::nth_element(errors.begin(), errors.begin() + errors.size() / 2, errors.end());
    const double usual = errors[errors.size() / 2];
    bool found = false;
    for (int l = 0; l < rows_; ++l)
        if (row_weight_[l] > 0 && row_error_[l] > usual * (kSpoilt * ratios_.row_cells(l) + kSpoiltMargin))
            spoilt_[l] = found = true;
    if (found)
        weigh();
    return found;
}

// All of the observation but its cells.
void FullFrame::describe(Observation& data) const {
    data.antennas = antennas_, data.symbols = rows_, data.span = span_;
    data.time = nodes_.time, data.frequency = frequency_.points, data.modes = modes_;
    data.folded_time.assign(data.time), data.folded_frequency.assign(data.frequency);
    data.row_weight = nodes_.weight, data.column_weight = column_weight_;
    data.separable = separable_ || nodes_.shortens();
    data.cells = cells_, data.outside = 0;
    data.freedom = cells_ * antennas_ - walk_freedom_ / 2;
    data.ratio.resize(size_t(antennas_) * nodes_.size() * vectors_);
    data.weight.resize(size_t(nodes_.size()) * vectors_);
}

void FullFrame::reduce(Observation& data, Model& model) {
    describe(data);
    model.phase = walk_on_nodes(phase_, row_weight_, nodes_),
    model.level = walk_on_nodes(level_, row_weight_, nodes_);
    if (nodes_.shortens())
        return reduce_to_nodes(data, model);
    for (int l = 0, r = 0; l < rows_; ++l)
        if (row_weight_[l] > 0) {
            std::copy_n(ratios_.weight(l), vectors_, &data.weight[size_t(r) * vectors_]);
            for (int m = 0; m < antennas_; ++m)
                std::copy_n(ratios_.ratio(m, l), vectors_,
                            &data.ratio[(size_t(m) * data.rows() + r) * vectors_]);
            ++r;
        }
}

// With the true weights W and the separable ones u v, the nodes get
//
//   H + polynomial through (W / (u v)) (Y / X - H)
//
// A fit to that has the same gradient at H as a fit to all cells with their true weights, so QAM loses
// nothing.
void FullFrame::reduce_to_nodes(Observation& data, const Model& model) {
    const long nodes = nodes_.size(), vectors = vectors_;
    lanes_.assign(2 * vectors, Vec{});
    Vec *shape = lanes_.data(), *inverse = shape + vectors;
    for (int k = 0; k < columns_; ++k)
        shape[k / kLanes][k % kLanes] = float(column_weight_[k]);
    for (long v = 0; v < vectors; ++v) {
        inverse[v] = shape[v] > 0 ? 1 / shape[v] : Vec{};
        for (long r = 0; r < nodes; ++r)
            data.weight[r * vectors + v] = shape[v] * float(nodes_.weight[r]);
    }

    if (has_model_)
        synthesise_(model_, data.folded_time, frequency_, modes_, antennas_, smooth_);
    make_room(work_, rows_ * vectors), make_room(node_work_, nodes * vectors);
    for (int m = 0; m < antennas_; ++m) {
        const CVec *ratio = ratios_.ratio(m, 0), *smooth = channel(m, 0);
        const Vec* weight = ratios_.weight(0);
        CVec* out = work_.data();
        for (int l = 0; l < rows_; ++l) {
            const float power = std::norm(common_[l]), used = row_weight_[l] > 0;
            const CVec undo = splat(std::conj(common_[l]) * (1 / power));
            Vec squares{};
            for (long v = 0; v < vectors; ++v, ++weight) {
                const CVec error = *ratio++ * undo - *smooth++;
                *out++ = error * (*weight * inverse[v] * used);
                squares += norm(error) * *weight;
            }
            data.outside += used * power * sum(squares);
        }
        nodes_.reduce(floats_of(work_.data()), 2 * kLanes * vectors_, floats_of(node_work_.data()));
        for (long r = 0, i = m * nodes * vectors; r < nodes; ++r) {
            const Sample slow = std::exp(float(model.level[r])) * Sample(unit_phasor(model.phase[r])) *
                                factor_of(model_.transient, data.elapsed(int(r)), rows_);
            const CVec* change = &node_work_[r * vectors];
            Vec inside{};
            for (long v = 0; v < vectors; ++v, ++i) {
                data.ratio[i] = (smooth_[i] + change[v]) * splat(slow);
                inside += shape[v] * norm(change[v]);
            }
            data.outside -= nodes_.weight[r] * std::norm(slow) * sum(inside);
        }
    }
    data.outside = std::max(data.outside, 0.0);
}

// The white part shows in the difference between neighbouring rows, in which a slow channel cancels. With
// e = Y / X - H, the expected |W W' (e - e')|^2 is the noise variance times W W' (W + W').
FullFrame::Leftover FullFrame::leftover(double parameters) {
    const long vectors = vectors_;
    double total = 0, change = 0, expected = 0;
    node_work_.assign(vectors, {}), lanes_.assign(vectors, Vec{});
    CVec* last = node_work_.data();
    for (int m = 0; m < antennas_; ++m)
        for (int l = 0; l < rows_; ++l) {
            if (row_weight_[l] == 0)
                continue;
            const CVec *ratio = ratios_.ratio(m, l), *smooth = channel(m, l), common = splat(common_[l]);
            const Vec *weight = ratios_.weight(l),
                      *before = l && row_weight_[l - 1] > 0 ? ratios_.weight(l - 1) : lanes_.data();
            Vec squares{};
            CVec differences; // what they are, and what noise of unit variance would make them
            for (long v = 0; v < vectors; ++v) {
                const CVec error = ratio[v] - smooth[v] * common;
                const Vec both = weight[v] * before[v];
                squares += norm(error) * weight[v];
                differences.re += norm(error - last[v]) * (both * both);
                differences.im += both * (weight[v] + before[v]);
                last[v] = error;
            }
            const auto [of_row, of_pair] = sum_both({squares, Vec{}}, differences);
            total += of_row.real(), change += of_pair.real(), expected += of_pair.imag();
        }
    const double freedom = std::max(1.0, cells_ * antennas_ - parameters - walk_freedom_ / 2);
    total /= freedom;
    return {total, expected > 0 ? std::min(total, change / expected * cells_ * antennas_ / freedom) : total};
}

std::optional<Place> FullFrame::place_of_residual() {
    std::vector<Sample> last(columns_);
    Complex down = 0, across = 0;
    double energy = 0;
    for (int m = 0; m < antennas_; ++m) {
        std::fill(last.begin(), last.end(), 0);
        for (int l = 0; l < rows_; ++l) {
            const CVec *ratio = ratios_.ratio(m, l), *smooth = channel(m, l);
            const CVec undo = splat(std::conj(common_[l]) * float(row_weight_[l] > 0)),
                       common = splat(common_[l]);
            for (int v = 0, k = 0; v < vectors_; ++v) {
                const CVec errors = (ratio[v] - smooth[v] * common) * undo * ratios_.weight(l)[v];
                for (int lane = 0; lane < kLanes && k < columns_; ++lane, ++k) {
                    const Sample error = errors.get(lane);
                    down += error * std::conj(std::exchange(last[k], error)), energy += std::norm(error);
                    if (k && subcarriers_[k] == subcarriers_[k - 1] + 1)
                        across += error * std::conj(last[k - 1]);
                }
            }
        }
    }
    if (!(std::min(std::norm(down), std::norm(across)) * cells_ * antennas_ > kCoherent * energy * energy))
        return std::nullopt;
    return Place{-std::arg(across), std::arg(down)};
}

void FullFrame::copy_channel(int antenna, int rows, double scale, Sample* out) const {
    const Sample* end = out + size_t(rows) * columns_;
    const CVec *smooth = channel(antenna, 0), *response = ratios_.response().data();
    for (int l = 0; l < rows; ++l, out += columns_) {
        const CVec common = splat(common_[l] * float(scale));
        for (long v = 0; v < vectors_; ++v)
            store_until(*smooth++ * response[v] * common, out + v * kLanes, end);
    }
}

void FullFrame::copy_channel(Sample* out) const {
    for (int m = 0; m < antennas_; ++m)
        copy_channel(m, rows_, gain_scale(), out + size_t(m) * rows_ * columns_);
}

void FullFrame::copy_cleaned(Sample* out) const {
    const Symbols cleaned = ratios_.received(rows_);
    copy_scaled(cleaned.data(), cleaned.size(), 1 / ratios_.y_scale(), out);
}

} // namespace gr::multipath
