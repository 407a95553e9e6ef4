#include <gnuradio/multipath/fit/frame/leakage.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

// Noise alone explains this many variances with the probability exp(-12), or once in 160,000 fits.
constexpr double kSignificant = 12;
// A tone between two subcarriers spreads as a sinc. These many subcarriers on either side hold 95% of the
// power of DC and 97% of that of a shifted image.
constexpr double kDcReach = 4;
constexpr int kImageReach = 7;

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

// Of the used rows. The few columns past the last whole vector would add little.
Complex inner_product(const KnownFrame& frame, const std::vector<Sample>& a, const std::vector<Sample>& b) {
    const size_t columns = a.size() / frame.rows;
    Complex total = 0;
    for (int row = 0; row < frame.rows; ++row) {
        CVec product;
        for (size_t i = row * columns, end = i + columns; frame.row_weight[row] > 0 && i + kLanes <= end;
             i += kLanes)
            add_product(product, conj(load(&a[i])), load(&b[i]));
        total += sum(product);
    }
    return total;
}

// Fits both images together, since without a carrier offset they are much alike, and takes them out of the
// error if they are significant.
bool subtract_images(const KnownFrame& frame, const std::vector<Sample>& a, const std::vector<Sample>& b,
                     double noise, std::vector<Sample>& error) {
    // The ridges keep the solution finite where the two images are the same, or one is empty.
    const double aa = inner_product(frame, a, a).real() * 1.001,
                 bb = inner_product(frame, b, b).real() * 1.001;
    const Complex ab = inner_product(frame, a, b), ae = inner_product(frame, a, error),
                  be = inner_product(frame, b, error);
    const double ridge = 1e-9 * (aa + bb), determinant = (aa + ridge) * (bb + ridge) - std::norm(ab);
    const Complex of_a = ((bb + ridge) * ae - ab * be) / determinant;
    const Complex of_b = ((aa + ridge) * be - std::conj(ab) * ae) / determinant;
    // Two unknowns need about two variances more than one for the same false-alarm rate.
    if (!((std::conj(of_a) * ae + std::conj(of_b) * be).real() > (kSignificant + 2) * noise))
        return false;
    for (size_t i = 0; i < error.size(); ++i)
        error[i] -= Sample(of_a) * a[i] + Sample(of_b) * b[i];
    return true;
}

// The sender's image of subcarrier -k passes through the channel at k.
void transmit_image(const KnownFrame& frame, std::vector<Sample>& image) {
    const std::vector<int>& subcarriers = frame.subcarriers;
    const size_t columns = subcarriers.size();
    for (size_t k = 0; k < columns; ++k) {
        const size_t guess = columns - 1 - k;
        const size_t mirror =
            subcarriers[guess] == -subcarriers[k]
                ? guess
                : std::find(subcarriers.begin(), subcarriers.end(), -subcarriers[k]) - subcarriers.begin();
        for (size_t i = 0; i < image.size(); i += columns)
            image[i + k] =
                mirror < columns ? std::conj(frame.sent[i + mirror]) * frame.channel[i + k] : Sample();
    }
}

// The receiver's image arose before the carrier offset was removed, so it lies twice that offset away and
// falls between the subcarriers.
void receive_image(const KnownFrame& frame, const Windows& windows, double carrier, const Sample* symbols,
                   std::vector<Sample>& image) {
    const std::vector<int>& subcarriers = frame.subcarriers;
    const auto [lowest, highest] = std::minmax_element(subcarriers.begin(), subcarriers.end());
    const int shift = int(std::lrint(2 * carrier)), span = *highest - *lowest + 1;
    const int columns = int(subcarriers.size()), vectors = vectors_for(span);
    Sample taps[2 * kImageReach + 1];
    for (int i = 0; i <= 2 * kImageReach; ++i) {
        const double x = kPi * (2 * carrier - shift + kImageReach - i);
        taps[i] =
            Sample((std::abs(x) < 1e-9 ? 1 : std::sin(x) / x) * unit_phasor(-x * (1 - 2 * windows.lead)));
    }
    // Element j holds conj(Y) of the subcarrier whose image lands on lowest + j - kImageReach.
    std::vector<float> re(vectors * kLanes + 2 * kImageReach), im(re.size());
    std::vector<CVec> filtered(vectors);
    for (int row = 0; row < frame.rows; ++row) {
        const Sample* received = symbols + size_t(row) * columns;
        for (int k = 0; k < columns; ++k)
            if (const size_t j = -subcarriers[k] - shift - *lowest + kImageReach; j < re.size())
                re[j] = received[k].real(), im[j] = -received[k].imag();
        const CVec turn = splat(Sample(unit_phasor(-4 * kPi * carrier * windows.period * row)));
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
bool subtract_dc(const KnownFrame& frame, const Windows& windows, double carrier, double noise,
                 std::vector<Sample>& error) {
    const std::vector<int>& subcarriers = frame.subcarriers;
    const int rows = frame.rows;
    std::vector<Sample> tone(rows);
    for (int row = 0; row < rows; ++row)
        tone[row] = Sample(unit_phasor(-2 * kPi * carrier * windows.period * row));
    const size_t columns = subcarriers.size();
    bool found = false;
    for (size_t k = 0; k < columns; ++k) {
        if (std::abs(subcarriers[k] + carrier) > kDcReach)
            continue;
        Regression fit;
        for (int row = 0; row < rows; ++row)
            if (frame.row_weight[row] > 0)
                fit.add(tone[row], error[row * columns + k]);
        const Sample factor = fit.factor_above(noise);
        for (int row = 0; row < rows; ++row)
            error[row * columns + k] -= factor * tone[row];
        found |= factor != Sample();
    }
    return found;
}

} // namespace

bool remove_leakage(const KnownFrame& frame, const Windows& windows, double carrier, double noise,
                    Sample* received) {
    std::vector<Sample> error(frame.rows * frame.subcarriers.size());
    for (size_t i = 0; i < error.size(); ++i)
        error[i] = received[i] - frame.sent[i] * frame.channel[i];
    const bool has_dc = subtract_dc(frame, windows, carrier, noise, error);
    std::vector<Sample> of_receiver(error.size()), of_sender(error.size());
    receive_image(frame, windows, carrier, received, of_receiver);
    transmit_image(frame, of_sender);
    if (!subtract_images(frame, of_receiver, of_sender, noise, error) && !has_dc)
        return false;
    for (size_t i = 0; i < error.size(); ++i)
        received[i] = error[i] + frame.sent[i] * frame.channel[i];
    return true;
}

} // namespace gr::multipath
