#include <gnuradio/multipath/fit/frame/ratios.h>

namespace gr::multipath {
namespace {

// Cells this far below the mean of |X|^2 are rounding errors of single precision, and count as empty.
constexpr float kEmpty = 1e-12f;

} // namespace

bool Ratios::load(const FrameView& frame, int columns) {
    rows_ = frame.rows, columns_ = columns, vectors_ = vectors_for(columns), antennas_ = frame.antennas;
    received_ = frame.received, sent_ = frame.sent, cleaned_.resize(0, 0);
    const size_t values = size_t(rows_) * columns, length = size_t(rows_) * vectors_;
    const long vectors = vectors_;
    response_.assign(vectors, {});
    for (int k = 0; k < columns; ++k)
        response_[k / kLanes].set(k % kLanes, frame.response.empty() ? 1 : frame.response[k]);
    make_room(ratio_, antennas_ * length), make_room(divisor_, length), make_room(weight_, length);
    row_cells_.resize(rows_), row_total_.resize(rows_);

    // The largest parts are first made one, so that squares neither overflow nor underflow.
    const float x_first = 1 / largest_part(sent_, values),
                y_first = 1 / largest_part(received_, antennas_ * values);
    const CVec* response = response_.data();
    CVec* x = divisor_.data();
    double total = 0;
    for (const Sample *row = sent_, *end = sent_ + values; row < end; row += columns) {
        Vec squares{};
        for (long v = 0; v < vectors; ++v, ++x)
            squares += norm(*x = load_until(row + v * kLanes, end) * splat(x_first) * response[v]);
        total += sum(squares);
    }
    const float empty = float(kEmpty * total / double(values));
    double cells = 0;
    x = divisor_.data();
    for (int l = 0; l < rows_; ++l) {
        Vec used{};
        for (long v = 0; v < vectors; ++v)
            used += norm(*x++) > empty ? splat(1.f) : Vec{};
        cells += row_cells_[l] = sum(used);
    }
    if (!(cells > 0))
        return false;
    if (frame.trust)
        total = load_trust(frame.trust);
    const float x_factor = float(std::sqrt(cells / total));
    x_scale_ = double(x_first) * x_factor;
    x = divisor_.data();
    Vec* weight = weight_.data();
    const Vec* trust = frame.trust ? trust_.data() : nullptr;
    for (int l = 0; l < rows_; ++l) {
        Vec row_total{};
        for (long v = 0; v < vectors; ++v, ++x) {
            const Vec power = norm(*x);
            const Vec trusted = trust ? power * *trust++ : power;
            row_total += * weight++ = power > empty ? trusted * (x_factor * x_factor) : Vec{};
            *x = conj(*x) * (power > empty ? 1 / (power * x_factor) : Vec{});
        }
        row_total_[l] = sum(row_total);
    }

    const double energy = divide(received_, y_first);
    // Otherwise Y is zero or not finite wherever X is not zero.
    if (!(energy > 1e-30 && energy < 1e30))
        return false;
    const Vec y_factor = splat(float(std::sqrt(cells * antennas_ / energy)));
    y_scale_ = double(y_first) * y_factor[0];
    for (CVec *ratio = ratio_.data(), *end = ratio + antennas_ * length; ratio < end; ++ratio)
        *ratio = *ratio * y_factor;
    return true;
}

// Returns the sum of the weights that it gives, before X is scaled.
double Ratios::load_trust(const float* trust) {
    trust_.assign(size_t(rows_) * vectors_, Vec{});
    double total = 0;
    for (int l = 0; l < rows_; ++l)
        std::memcpy(&trust_[size_t(l) * vectors_], trust + size_t(l) * columns_, columns_ * sizeof(float));
    for (size_t i = 0; i < trust_.size(); ++i)
        total += sum(norm(divisor_[i]) * trust_[i]);
    return total;
}

// Makes the ratios of `factor` times this Y, and returns its energy where X is not zero.
double Ratios::divide(const Sample* received, float factor) {
    const Sample* end = received + size_t(antennas_) * rows_ * columns_;
    const long vectors = vectors_;
    CVec* ratio = ratio_.data();
    double energy = 0;
    for (int m = 0; m < antennas_; ++m) {
        const CVec* divisor = divisor_.data();
        const Vec* weight = weight_.data();
        for (int l = 0; l < rows_; ++l, received += columns_) {
            Vec squares{};
            for (long v = 0; v < vectors; ++v) {
                const CVec value = load_until(received + v * kLanes, end) * splat(factor) * *divisor++;
                *ratio++ = value, squares += norm(value) * *weight++;
            }
            energy += sum(squares);
        }
    }
    return energy;
}

Symbols Ratios::received(int rows) const {
    Symbols first(antennas_ * rows, columns_);
    for (int m = 0; m < antennas_; ++m)
        if (cleaned_.size())
            first.middleRows(m * rows, rows) = cleaned_.middleRows(m * rows_, rows);
        else
            copy_scaled(received_ + size_t(m) * rows_ * columns_, size_t(rows) * columns_, y_scale_,
                        &first(m * rows, 0));
    return first;
}

Symbols Ratios::bare_sent(int rows) const {
    Symbols first(rows, columns_);
    copy_scaled(sent_, first.size(), x_scale_, first.data());
    return first;
}

void Ratios::replace_received(Symbols received) {
    cleaned_ = std::move(received);
    divide(cleaned_.data(), 1);
}

} // namespace gr::multipath
