#include <gnuradio/multipath/phy/antenna_channel.h>

#include <algorithm>

namespace gr::multipath {
namespace {

constexpr float kCurvatureMemory = 8; // symbols over which a path's curvature pushes one way
constexpr float kLowestNoise = 2e-4f; // cleaner than any rate needs; bounds the filters' gains
constexpr float kHighestNoise = 0.9f; // of the training field's power

} // namespace

double training_power(const Sample* symbols) {
    const float* parts = parts_of(symbols);
    double energy = 0;
#pragma omp simd reduction(+ : energy)
    for (int i = 0; i < 4 * kCarriers; ++i)
        energy += double(parts[i]) * parts[i];
    return energy / (2 * kCarriers);
}

AntennaChannel::AntennaChannel(int antenna, const Sample* symbols, double doppler, double clock_ppm)
    : antenna_(antenna), symbols_(symbols), scale_(float(1 / std::sqrt(training_power(symbols) + 1e-60))),
      drifts_(clock_ppm != 0) {
    static const RealRow known = make_row([](int column) { return long_training()[column]; });
    Row first, second;
    load_row(symbols, first), load_row(symbols + kCarriers, second);
    CVec repeat;
    for (int v = 0; v < kRowVectors; ++v) {
        const CVec earlier = first[v] * splat(scale_), later = second[v] * splat(scale_);
        add_product(repeat, later, conj(earlier));
        received_[v] = (earlier + later) * (known[v] / 2);
    }
    const float repeated = std::sqrt(std::norm(sum(repeat))) / kCarriers;
    preamble_noise_ = noise_ = std::clamp(1 - repeated, kLowestNoise, kHighestNoise);
    carrier_noise_.fill(splat(noise_));

    const DelayWindow window = find_delay_window(received_, noise_ / 2);
    subspace_ = window.subspace;
    ramp_ = phase_ramp(2 * kPi * window.centre / kFftSize);
    if (drifts_)
        ramp_step_ = phase_ramp(-2 * kPi * clock_ppm * 1e-6 * kSymbolSamples / kFftSize);
    for (int v = 0; v < kRowVectors; ++v) {
        received_[v] = received_[v] * ramp_[v];
        ramp_[v] = ramp_[v] * splat(scale_);
    }

    const float uncertain = 1 - noise_;
    const float doppler2 = float(doppler * doppler);
    slope_noise_ = uncertain * doppler2 * doppler2 * kCurvatureMemory;
    for (int v = 0; v < DelaySubspace::kVectors; ++v)
        covariance_[v] = {subspace_->variance[v] * uncertain, Vec{},
                          subspace_->variance[v] * uncertain * doppler2};

    // The two training symbols count as one measurement of half the noise.
    innovation_ = received_;
    update_channel(noise_ / 2);
}

void AntennaChannel::doubt_training_field() {
    subspace_->expand(level_, predicted_);
    Vec misfit{};
    for (int v = 0; v < kRowVectors; ++v)
        misfit += norm(received_[v] - predicted_[v]);
    preamble_noise_ = noise_ = std::clamp(sum(misfit) / kCarriers, noise_, std::max(noise_, kHighestNoise));
    carrier_noise_.fill(splat(noise_));
}

void AntennaChannel::update_channel(float noise) {
    subspace_->project(innovation_, errors_);
    for (int v = 0; v < vectors_for(subspace_->size); ++v) {
        const auto [level_gain, slope_gain] = covariance_[v].update(splat(noise));
        add_product(slope_[v], errors_[v], slope_gain);
        add_product(level_[v], errors_[v], level_gain);
        level_[v] = level_[v] + slope_[v];
        covariance_[v].predict(Vec{}, subspace_->variance[v] * slope_noise_);
    }
}

void AntennaChannel::predict(int row) {
    row_ = row;
    if (drifts_)
        for (int v = 0; v < kRowVectors; ++v)
            ramp_[v] = ramp_[v] * ramp_step_[v];
    load_row(symbols_ + row_ * kCarriers, received_);
    for (int v = 0; v < kRowVectors; ++v)
        received_[v] = received_[v] * ramp_[v];
    subspace_->expand(level_, predicted_);
}

void AntennaChannel::match(Sample turn, MatchedRow& total, bool is_first) {
    const Vec noise = splat(noise_);
    for (int v = 0; v < kRowVectors; ++v) {
        // A spur or a lost fade shows as one subcarrier's noise well above the others'.
        const Vec precision = precision_[v] = 1 / max(noise, carrier_noise_[v] - 0.7f * noise);
        const CVec value = received_[v] * conj(predicted_[v]) * precision * splat(turn);
        total.value[v].re = is_first ? value.re : total.value[v].re + value.re;
        total.value[v].im = is_first ? value.im : total.value[v].im + value.im;
        total.weight[v] = norm(predicted_[v]) * precision + (is_first ? Vec{} : total.weight[v]);
    }
}

void AntennaChannel::update(Sample turn, const SentRow& sent) {
    Vec misfit{}, power{}, level_error{}, information{}, expected{}, fourth{};
    for (int v = 0; v < kRowVectors; ++v) {
        const CVec received = received_[v] * splat(turn);
        const CVec channel{predicted_[v].re, predicted_[v].im}, mean{sent.mean[v].re, sent.mean[v].im};
        const Vec strength = norm(channel);
        const CVec innovation = received * conj(mean) - channel * sent.energy[v];
        innovation_[v].re = innovation.re, innovation_[v].im = innovation.im;
        const Vec doubt = max(sent.energy[v] - norm(mean), Vec{}) * strength;
        const Vec expected_noise = norm(received - channel * mean) + doubt;
        carrier_noise_[v] += (expected_noise - carrier_noise_[v]) / 16;
        misfit += expected_noise;
        power += norm(received);
        level_error += (innovation * conj(channel)).re * precision_[v];
        information += strength * precision_[v] * sent.energy[v];
        expected += strength;
        fourth += strength * strength;
    }
    const float row_noise = sum(misfit) / kCarriers;
    reading_ = {std::max(row_noise, kLowestNoise),
                noise_,
                sum(expected) / kCarriers,
                sum(level_error),
                sum(information),
                sum(power - expected) - kCarriers * noise_,
                sum(fourth)};
    noise_total_ += row_noise;
    power_total_ += sum(power) / kCarriers;
    noise_ = std::max(noise_ + (row_noise - noise_) / float(std::min(row_, 16)), kLowestNoise);
    update_channel(noise_);
}

double AntennaChannel::snr() const {
    const double ratio = power_total_ / (noise_total_ + 1e-12 * power_total_ + 1e-30) - 1;
    return ratio > 1e-2 ? ratio : 1e-2;
}

} // namespace gr::multipath
