#include <gnuradio/multipath/estimation/leakage.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

constexpr double kSignificant = 12; // noise alone explains this many variances once in 160,000 fits
constexpr int kTelltaleCells = 256; // leakage that does not show in so many is far below the noise
constexpr double kDcReach = 4;      // subcarriers
constexpr int kImageReach = 7;      // subcarriers on either side hold 97% of a shifted image

struct Regression {
    Complex product = 0;
    double energy = 1e-100;

    void add(Sample regressor, Sample target) {
        product += std::conj(Complex(regressor)) * Complex(target);
        energy += std::norm(Complex(regressor));
    }
    Sample factor_above(double noise) const {
        return std::norm(product) / energy > kSignificant * noise ? Sample(product / energy) : Sample();
    }
};

bool used(const FrameView& frame, int row) {
    return !frame.ignored || !frame.ignored[row];
}

// Of the used rows. The few columns past the last whole vector would add little.
Complex inner_product(const FrameView& frame, const std::vector<Sample>& a, const std::vector<Sample>& b) {
    const size_t columns = a.size() / frame.rows;
    Complex total = 0;
    for (int row = 0; row < frame.rows; ++row) {
        CVec product;
        for (size_t i = row * columns, end = i + columns; used(frame, row) && i + kLanes <= end; i += kLanes)
            add_product(product, conj(load(&a[i])), load(&b[i]));
        total += sum(product);
    }
    return total;
}

// Fits both images together, since without a carrier offset they are much alike, and takes them out of the
// error if they are significant.
bool subtract_images(const FrameView& frame, const std::vector<Sample>& a, const std::vector<Sample>& b,
                     double noise, std::vector<Sample>& error) {
    const double aa = inner_product(frame, a, a).real() * 1.001,
                 bb = inner_product(frame, b, b).real() * 1.001;
    const Complex ab = inner_product(frame, a, b), ae = inner_product(frame, a, error),
                  be = inner_product(frame, b, error);
    const double ridge = 1e-9 * (aa + bb), determinant = (aa + ridge) * (bb + ridge) - std::norm(ab);
    const Complex of_a = ((bb + ridge) * ae - ab * be) / determinant;
    const Complex of_b = ((aa + ridge) * be - std::conj(ab) * ae) / determinant;
    if (!((std::conj(of_a) * ae + std::conj(of_b) * be).real() > (kSignificant + 2) * noise))
        return false;
    for (size_t i = 0; i < error.size(); ++i)
        error[i] -= Sample(of_a) * a[i] + Sample(of_b) * b[i];
    return true;
}

// The sender's image of subcarrier -k passes through the channel at k.
void transmit_image(const FrameView& frame, const Sample* channel, const std::vector<int>& subcarriers,
                    std::vector<Sample>& image) {
    const size_t columns = subcarriers.size();
    for (size_t k = 0; k < columns; ++k) {
        const size_t guess = columns - 1 - k;
        const size_t mirror =
            subcarriers[guess] == -subcarriers[k]
                ? guess
                : std::find(subcarriers.begin(), subcarriers.end(), -subcarriers[k]) - subcarriers.begin();
        for (size_t i = 0; i < image.size(); i += columns)
            image[i + k] = mirror < columns ? std::conj(frame.sent[i + mirror]) * channel[i + k] : Sample();
    }
}

// The receiver's image arose before the carrier offset was removed, so it lies twice that offset away and
// falls between the subcarriers.
void receive_image(const FrameView& frame, const std::vector<int>& subcarriers, const LeakageSetup& setup,
                   std::vector<Sample>& image) {
    const auto [lowest, highest] = std::minmax_element(subcarriers.begin(), subcarriers.end());
    const int shift = int(std::lrint(2 * setup.carrier)), span = *highest - *lowest + 1;
    const int columns = int(subcarriers.size()), vectors = vectors_for(span);
    Sample taps[2 * kImageReach + 1];
    for (int i = 0; i <= 2 * kImageReach; ++i) {
        const double x = kPi * (2 * setup.carrier - shift + kImageReach - i);
        taps[i] = Sample((std::abs(x) < 1e-9 ? 1 : std::sin(x) / x) * unit_phasor(-x * (1 - 2 * setup.lead)));
    }
    // Element j holds conj(Y) of the subcarrier whose image lands on lowest + j - kImageReach.
    std::vector<float> re(vectors * kLanes + 2 * kImageReach), im(re.size());
    std::vector<CVec> filtered(vectors);
    for (int row = 0; row < frame.rows; ++row) {
        const Sample* received = frame.received + size_t(row) * columns;
        for (int k = 0; k < columns; ++k)
            if (const size_t j = -subcarriers[k] - shift - *lowest + kImageReach; j < re.size())
                re[j] = received[k].real(), im[j] = -received[k].imag();
        const CVec turn = splat(Sample(unit_phasor(-4 * kPi * setup.carrier * setup.period * row)));
        for (int v = 0; v < vectors; ++v) {
            CVec total;
            for (int i = 0; i <= 2 * kImageReach; ++i)
                add_product(total, CVec{load(&re[v * kLanes + i]), load(&im[v * kLanes + i])},
                            splat(taps[i]));
            filtered[v] = total * turn;
        }
        for (int k = 0; k < columns; ++k) {
            const unsigned j = subcarriers[k] - *lowest;
            image[size_t(row) * columns + k] = filtered[j / kLanes].get(j % kLanes);
        }
    }
}

// DC is a tone at minus the carrier offset, with an amplitude of its own on each subcarrier near it.
bool subtract_dc(const FrameView& frame, const std::vector<int>& subcarriers, const LeakageSetup& setup,
                 double noise, std::vector<Sample>& error) {
    const int rows = frame.rows;
    std::vector<Sample> tone(rows);
    for (int row = 0; row < rows; ++row)
        tone[row] = Sample(unit_phasor(-2 * kPi * setup.carrier * setup.period * row));
    const size_t columns = subcarriers.size();
    bool found = false;
    for (size_t k = 0; k < columns; ++k) {
        if (std::abs(subcarriers[k] + setup.carrier) > kDcReach)
            continue;
        Regression fit;
        for (int row = 0; row < rows; ++row)
            if (used(frame, row))
                fit.add(tone[row], error[row * columns + k]);
        const Sample factor = fit.factor_above(noise);
        for (int row = 0; row < rows; ++row)
            error[row * columns + k] -= factor * tone[row];
        found |= factor != Sample();
    }
    return found;
}

bool remove_from_all(const FrameView& frame, const Sample* channel, const std::vector<int>& subcarriers,
                     const LeakageSetup& setup, double noise, std::vector<Sample>& cleaned) {
    const size_t cells = size_t(frame.rows) * subcarriers.size();
    std::vector<Sample>& error = cleaned;
    error.resize(cells);
    for (size_t i = 0; i < cells; ++i)
        error[i] = frame.received[i] - frame.sent[i] * channel[i];

    bool found = subtract_dc(frame, subcarriers, setup, noise, error);
    std::vector<Sample> of_receiver(cells), of_sender(cells);
    receive_image(frame, subcarriers, setup, of_receiver);
    transmit_image(frame, channel, subcarriers, of_sender);
    found |= subtract_images(frame, of_receiver, of_sender, noise, error);

    for (size_t i = 0; found && i < cells; ++i)
        cleaned[i] += frame.sent[i] * channel[i];
    return found;
}

} // namespace

bool remove_leakage(const FrameView& frame, const Sample* channel, const std::vector<int>& subcarriers,
                    const LeakageSetup& setup, double noise, std::vector<Sample>& cleaned) {
    FrameView start = frame;
    start.rows = std::min(frame.rows, kTelltaleCells / int(subcarriers.size()) + 4);
    return remove_from_all(start, channel, subcarriers, setup, noise, cleaned) &&
           (start.rows == frame.rows || remove_from_all(frame, channel, subcarriers, setup, noise, cleaned));
}

} // namespace gr::multipath
