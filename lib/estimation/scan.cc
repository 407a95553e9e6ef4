#include <gnuradio/multipath/estimation/cholesky.h>
#include <gnuradio/multipath/estimation/normal_equations.h>
#include <gnuradio/multipath/estimation/scan.h>

#include <algorithm>
#include <stdexcept>

namespace gr::multipath {
namespace {

constexpr double kPointsPerCell = 2.7;
constexpr float kNear = 0.05f;            // where paths absorb less than this, the plain periodogram will do
constexpr double kMostWork = 2e10;        // multiplications in one scan
constexpr float kLeastUnabsorbed = 1e-3f; // keeps a candidate from lying right on a known path

std::vector<double> points_in(Range range, double span, int fewest) {
    const double count =
        std::max<double>(fewest, std::ceil(range.width() * span / (2 * kPi) * kPointsPerCell) + 1);
    if (span <= 1)
        return {range.middle()};
    std::vector<double> points(static_cast<size_t>(count));
    for (size_t i = 0; i < points.size(); ++i)
        points[i] = range.low + range.width() * double(i) / (count - 1);
    return points;
}

double deviation(const std::vector<double>& x, const std::vector<double>& weight) {
    double total = 0, first = 0, second = 0;
    for (size_t i = 0; i < x.size(); ++i)
        total += weight[i], first += weight[i] * x[i], second += weight[i] * x[i] * x[i];
    return std::sqrt(std::max(0.0, second / total - first * first / (total * total)));
}

template <int Width>
void combine_part(const Sample* factors, int count, const CVec* matrix, int stride, CVec* out) {
    CVec totals[Width];
    for (int i = 0; i < count; ++i, matrix += stride)
        for (int v = 0; v < Width; ++v)
            add_product(totals[v], matrix[v], splat(factors[i]));
    std::copy_n(totals, Width, out);
}

// out = the sum of factors[i] times row i, for a matrix of `vectors` vectors a row.
void combine(const Sample* factors, int count, const CVec* matrix, int vectors, CVec* out) {
    constexpr std::array parts = {combine_part<1>, combine_part<2>, combine_part<3>, combine_part<4>};
    for (int v = 0; v < vectors; v += 4)
        parts[std::min(4, vectors - v) - 1](factors, count, matrix + v, vectors, out + v);
}

// An orthonormal basis of the changes that the known paths can make, in a frame of unit energy.
struct Tangents {
    Tangents(const Observation& data, const Evaluation& at) {
        Eigen::MatrixXd matrix;
        Eigen::VectorXd gradient;
        path_equations(at.model, at.separable_moments, at.products, false, matrix, gradient);
        matrix /= data.cells;
        matrix.diagonal() = matrix.diagonal() * (1 + 1e-6) + Eigen::VectorXd::Constant(matrix.rows(), 1e-30);
        factorise(matrix);
        const Eigen::MatrixXd inverse = invert_factor(matrix);
        from_derivatives = inverse.cast<float>();
        residual = (inverse * gradient / data.cells).cast<float>();
    }

    Eigen::MatrixXf from_derivatives;
    Eigen::VectorXf residual;
};

// Candidates at kLanes delays. overlaps: their inner products with the model's derivatives.
// Returns the fall of the squared error, and turns `correlation` into the gain.
Vec score(const Tangents& tangents, const CVec* overlaps, int count, CVec& correlation) {
    Vec rr = splat(1 + kLeastUnabsorbed), ii = rr, ri{};
    for (int first = 0; first < count; first += kUnknownsPerPath) {
        CVec alongs[kUnknownsPerPath];
        for (int j = 0; j < first + kUnknownsPerPath; ++j)
            for (int i = 0; i < kUnknownsPerPath; ++i)
                add_product(alongs[i], overlaps[j], splat(tangents.from_derivatives(first + i, j)));
        for (int i = 0; i < kUnknownsPerPath; ++i) {
            const CVec along = alongs[i];
            rr -= along.re * along.re, ii -= along.im * along.im, ri -= along.re * along.im;
            add_product(correlation, along, splat(-tangents.residual[first + i]));
        }
    }
    const Vec determinant = rr * ii - ri * ri;
    const Vec inverse = (determinant > 0) & (rr > 0) ? 1 / determinant : Vec{};
    const CVec gain =
        CVec{ii * correlation.re - ri * correlation.im, rr * correlation.im - ri * correlation.re} * inverse;
    const Vec fall = gain.re * correlation.re + gain.im * correlation.im;
    correlation = gain;
    return fall;
}

} // namespace

void Scanner::prepare(const Observation& data, const Constraints& limits) {
    auto delays = points_in(limits.delay, data.span, 8);
    dopplers_ = points_in(limits.doppler, data.rows, 5);
    delay_extent_ = limits.delay.width() * deviation(data.frequency, data.column_weight);
    doppler_extent_ = limits.doppler.width() * deviation(data.time, data.row_weight);

    const double fastest = std::max(std::abs(limits.doppler.low), std::abs(limits.doppler.high));
    for (block_shift_ = 0;
         fastest * (2 << block_shift_) < 1.3 && data.rows >> block_shift_ >= (block_shift_ < 2 ? 8 : 32);)
        ++block_shift_;
    block_count_ = ((data.padded_rows() - 1) >> block_shift_) + 1;
    const double table = double(delays.size()) * data.columns;
    if (table > 1 << 25 ||
        double(dopplers_.size()) * (table + double(block_count_) * data.columns) > kMostWork)
        throw std::length_error("the delay and Doppler ranges hold too many cells for a frame of this size");

    if (delays == delays_ && data.frequency == frequency_)
        return;
    delays_ = std::move(delays);
    frequency_ = data.frequency;
    delay_vectors_ = vectors_for(int(delays_.size()));
    delay_table_.assign(size_t(data.columns) * delay_vectors_, {});
    for (int k = 0; k < data.columns; ++k)
        for (size_t i = 0; i < delays_.size(); ++i)
            delay_table_[k * delay_vectors_ + i / kLanes].set(
                i % kLanes, Sample(unit_phasor(delays_[i] * frequency_[k])));
}

// The expected number of regions in which a chi-square field of two degrees exceeds a level (Worsley).
double Scanner::threshold(double false_alarm) const {
    double level = -std::log(false_alarm);
    for (int i = 0; i < 6; ++i)
        level = std::log((1 + (delay_extent_ + doppler_extent_) * std::sqrt(level / kPi) +
                          delay_extent_ * doppler_extent_ * std::max(0.0, 2 * level - 1) / (2 * kPi)) /
                         false_alarm);
    return level;
}

void Scanner::sum_blocks(const Observation& data, const Evaluation& at) {
    block_vectors_ = vectors_for(data.columns + 2 * at.paths());
    blocks_.assign(size_t(block_count_) * block_vectors_, {});
    for (int tile = 0; tile < data.tiles; ++tile) {
        const int first = tile * kLanes;
        const auto add = [&](int column, CVec rows) {
            const auto add_to_block = [&](int lane, float re, float im) {
                CVec& block =
                    blocks_[size_t((first + lane) >> block_shift_) * block_vectors_ + column / kLanes];
                block.re[column % kLanes] += re, block.im[column % kLanes] += im;
            };
            if (1 << block_shift_ >= kLanes)
                add_to_block(0, sum(rows.re), sum(rows.im));
            else if (block_shift_ == 2)
                for (int i = 0; i < kLanes; i += 4)
                    add_to_block(i, (rows.re[i] + rows.re[i + 1]) + (rows.re[i + 2] + rows.re[i + 3]),
                                 (rows.im[i] + rows.im[i + 1]) + (rows.im[i + 2] + rows.im[i + 3]));
            else
                for (int i = 0; i < kLanes; ++i)
                    add_to_block(i, rows.re[i], rows.im[i]);
        };
        const CVec undo = conj(at.common[tile]) * splat(float(1 / data.cells));
        for (int k = 0; k < data.columns; ++k)
            add(k, at.residual[size_t(tile) * data.columns + k] * undo);
        for (int p = 0; p < at.paths(); ++p) {
            const CVec signature =
                CVec{narrow(at.over_time.re(p) + first), narrow(at.over_time.im(p) + first)} * undo *
                narrow(&data.row_weight[first]);
            add(data.columns + 2 * p, signature);
            add(data.columns + 2 * p + 1, signature * narrow(&data.time[first]));
        }
    }
}

ScanResult Scanner::scan(const Observation& data, const Evaluation& at) {
    const int paths = at.paths(), columns = data.columns;
    sum_blocks(data, at);
    const Tangents tangents(data, at);

    // Each path's frequency signature, without and with a factor f, against every delay.
    std::vector<Sample> factors(std::max(block_count_, block_vectors_ * kLanes));
    std::vector<CVec> by_delay(size_t(2 * paths) * delay_vectors_);
    for (int i = 0; i < 2 * paths; ++i) {
        for (int k = 0; k < columns; ++k)
            factors[k] = Sample(at.over_frequency.at(i / 2, k) *
                                (data.column_weight[k] * (i % 2 ? frequency_[k] : 1)));
        combine(factors.data(), columns, delay_table_.data(), delay_vectors_, &by_delay[i * delay_vectors_]);
    }
    // The most of a candidate's energy that one path could absorb, by its delay alone.
    std::vector<float> delay_closeness(delay_vectors_);
    for (int p = 0; p < paths; ++p)
        for (int v = 0; v < delay_vectors_; ++v) {
            const Vec share = norm(by_delay[2 * p * delay_vectors_ + v]) +
                              norm(by_delay[(2 * p + 1) * delay_vectors_ + v]) *
                                  (12.f / float(data.span) / float(data.span));
            for (int lane = 0; lane < kLanes; ++lane)
                delay_closeness[v] = std::max(delay_closeness[v], share[lane]);
        }
    double energy = 0; // of a candidate, over that of one without the common level
    for (int tile = 0; tile < data.tiles; ++tile)
        energy += sum(norm(at.common[tile]) * narrow(&data.row_weight[tile * kLanes])) / data.cells;
    const float unit = float(1 / std::sqrt(energy));

    ScanResult result;
    result.best.path = result.plain.path = {delays_[0], dopplers_[0], 0};
    std::vector<CVec> column_sums(block_vectors_), correlations(delay_vectors_),
        overlaps(kUnknownsPerPath * paths);
    std::vector<Sample> time_overlaps(overlaps.size());
    for (double doppler : dopplers_) {
        const Complex step = unit_phasor(-doppler * (1 << block_shift_));
        Complex turn =
            double(unit) * unit_phasor(-doppler * (data.time[0] + 0.5 * ((1 << block_shift_) - 1)));
        for (int block = 0; block < block_count_; ++block, turn *= step)
            factors[block] = Sample(turn);
        combine(factors.data(), block_count_, blocks_.data(), block_vectors_, column_sums.data());
        for (int i = 0; i < columns + 2 * paths; ++i)
            factors[i] = column_sums[i / kLanes].get(i % kLanes);
        combine(factors.data(), columns, delay_table_.data(), delay_vectors_, correlations.data());

        const Sample* in_time = factors.data() + columns;
        float closeness = 0;
        for (int p = 0; p < paths; ++p) {
            closeness = std::max(closeness, std::norm(in_time[2 * p]) +
                                                12 * std::norm(in_time[2 * p + 1] / float(data.rows)));
            const auto terms = derivatives(at.model.paths[p]);
            for (int i = 0; i < kUnknownsPerPath; ++i)
                time_overlaps[kUnknownsPerPath * p + i] =
                    Sample(terms[i].factor) * in_time[2 * p + terms[i].m];
        }
        const auto keep_best = [&](Candidate& best, int v, Vec fall, CVec gain) {
            fall *= float(data.cells);
            if (any(fall > float(best.fall)))
                for (int lane = 0; lane < kLanes && size_t(v * kLanes + lane) < delays_.size(); ++lane)
                    if (fall[lane] > best.fall)
                        best = {{delays_[v * kLanes + lane], doppler, gain.get(lane) * unit}, fall[lane]};
        };
        for (int v = 0; v < delay_vectors_; ++v) {
            CVec gain = correlations[v];
            keep_best(result.plain, v, norm(gain), gain);
            Vec fall = norm(gain);
            if (closeness * delay_closeness[v] > kNear) {
                for (int p = 0; p < paths; ++p)
                    for (int i = 0; i < kUnknownsPerPath; ++i)
                        overlaps[kUnknownsPerPath * p + i] =
                            by_delay[(2 * p + (i == kDelay)) * delay_vectors_ + v] *
                            splat(time_overlaps[kUnknownsPerPath * p + i]);
                fall = score(tangents, overlaps.data(), int(overlaps.size()), gain);
            }
            keep_best(result.best, v, fall, gain);
        }
    }
    return result;
}

} // namespace gr::multipath
