#include <gnuradio/multipath/phy/demodulator.h>

#include <fftw3.h>

#include <algorithm>

namespace gr::multipath {
namespace {

struct alignas(64) Window {
    Sample values[kFftSize];

    fftwf_complex* data() { return reinterpret_cast<fftwf_complex*>(values); }
};

fftwf_plan plan() {
    static const fftwf_plan made = [] {
        Window in, out;
        return fftwf_plan_dft_1d(kFftSize, in.data(), out.data(), FFTW_FORWARD, FFTW_ESTIMATE);
    }();
    return made;
}

} // namespace

void plan_fft() {
    plan();
}

void demodulate(const Sample* windows, size_t rows, Sample* symbols) {
    constexpr int kHalf = kCarriers / 2;
    const float scale = std::sqrt(float(kCarriers)) / kFftSize;
    Window in, out;
    const bool is_aligned = fftwf_alignment_of(const_cast<float*>(parts_of(windows))) == 0;
    for (size_t row = 0; row < rows; ++row, windows += kFftSize, symbols += kCarriers) {
        // The plan leaves its input as it is, but holds only for one alignment.
        auto* source = reinterpret_cast<fftwf_complex*>(const_cast<Sample*>(windows));
        if (!is_aligned)
            std::copy_n(windows, kFftSize, in.values);
        fftwf_execute_dft(plan(), is_aligned ? source : in.data(), out.data());
        for (int i = 0; i < kHalf; ++i) {
            symbols[i] = out.values[kFftSize - kHalf + i] * scale;
            symbols[kHalf + i] = out.values[1 + i] * scale;
        }
    }
}

void weigh_in_time(const Sample* row, const float* weights, Sample* result) {
    constexpr int kHalf = kCarriers / 2;
    Window in, out;
    std::copy_n(row, kHalf, in.values + kFftSize - kHalf);
    std::copy_n(row + kHalf, kHalf, in.values + 1);
    fftwf_execute_dft(plan(), in.data(), out.data());
    // The forward transform gives the samples in reverse order.
    const float scale = 1 / std::sqrt(float(kCarriers));
    for (int i = 0; i < kFftSize; ++i)
        in.values[i] = out.values[-i & (kFftSize - 1)] * (weights[i] * scale);
    demodulate(in.values, 1, result);
}

} // namespace gr::multipath
