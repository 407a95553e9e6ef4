#include <gnuradio/multipath/phy/tracker.h>

#include <algorithm>

namespace gr::multipath {
namespace {

constexpr double kPhaseStep = 0.02;      // radians per symbol, from the oscillators
constexpr double kFrequencyStep = 0.001; // radians per symbol squared
constexpr double kCarrierBias = 0.03;    // radians per symbol, from Doppler and interference in the preamble
constexpr float kCurvatureMemory = 8;    // symbols over which a path's curvature pushes one way
constexpr float kGuideError = 0.003f;    // of the channel's power
constexpr float kLowestNoise = 2e-4f;    // cleaner than any rate needs; bounds the filters' gains

struct Decision {
    Vec mean, energy;
};

// A level's posterior on one axis, between the two levels nearest to matched / weight.
Decision decide(Vec matched, Vec weight, const Rate& mode) {
    const float unit = mode.unit;
    Vec boundary{};
    if (mode.axis_bits() > 1) {
        constexpr float kRounder = 12582912.f; // 1.5 * 2^23
        const float outermost = float((1 << (mode.axis_bits() - 1)) - 1);
        const Vec steps = clamp(matched / (2 * unit * weight + 1e-12f), outermost);
        boundary = 2 * unit * ((steps + kRounder) - kRounder);
    }
    const Vec x = clamp(2 * unit * (matched - boundary * weight), 3);
    const Vec shift = unit * x * (27 + x * x) / (27 + 9 * x * x); // unit * tanh(x)
    return {boundary + shift, boundary * (boundary + 2 * shift) + unit * unit};
}

void multiply(Row& row, const Row& factor) {
    for (int v = 0; v < kRowVectors; ++v)
        row[v] = row[v] * factor[v];
}

void multiply(Row& row, Sample factor) {
    for (auto& part : row)
        part = part * splat(factor);
}

} // namespace

ChannelTracker::ChannelTracker(const Sample* symbols, const TrackerSetup& setup)
    : symbols_(symbols), setup_(setup) {
    double power = 0;
    Complex repeat = 0;
    for (int column = 0; column < kCarriers; ++column) {
        const Complex first = symbols[column], second = symbols[kCarriers + column];
        power += (std::norm(first) + std::norm(second)) / (2 * kCarriers);
        repeat += second * std::conj(first) / double(kCarriers);
    }
    scale_ = float(1 / std::sqrt(power + 1e-60));
    preamble_noise_ = noise_ = std::clamp(float(1 - std::abs(repeat) / (power + 1e-60)), kLowestNoise, 0.9f);
    carrier_noise_.fill(splat(noise_));

    Sample mean[kCarriers];
    for (int column = 0; column < kCarriers; ++column)
        mean[column] =
            (symbols[column] + symbols[kCarriers + column]) * (long_training()[column] * scale_ / 2);
    Row channel = load_row(mean);
    const DelayWindow window = find_delay_window(channel, noise_ / 2);
    subspace_ = window.subspace;
    ramp_ = phase_ramp(2 * kPi * window.centre / kFftSize);
    ramp_step_ = phase_ramp(-2 * kPi * setup.clock_ppm * 1e-6 * kSymbolSamples / kFftSize);
    multiply(channel, ramp_);

    const float uncertain = (setup.guide ? kGuideError : 1) * (1 - noise_);
    const float doppler2 = float(setup.doppler * setup.doppler);
    slope_noise_ = uncertain * doppler2 * doppler2 * kCurvatureMemory;
    for (int v = 0; v < DelaySubspace::kVectors; ++v)
        covariance_[v] = {subspace_->variance[v] * uncertain, Vec{},
                          subspace_->variance[v] * uncertain * doppler2};
    const double carrier_variance = kCarrierBias * kCarrierBias + noise_ / (1 - noise_) / kCarriers;
    phase_covariance_ = {0, 0, setup.guide ? kFrequencyStep * kFrequencyStep : carrier_variance};

    // The two training symbols count as one measurement of half the noise.
    row_ = kSignalRow - 1;
    const Row guide = predicted_channel();
    for (int v = 0; v < kRowVectors; ++v)
        channel[v] = channel[v] - guide[v];
    noise_ /= 2;
    update_channel(channel);
    noise_ *= 2;
}

Row ChannelTracker::aligned(const Sample* rows, int row, Complex factor) const {
    Row values = load_row(rows + row * kCarriers);
    multiply(values, Sample(factor * double(scale_)));
    multiply(values, ramp_);
    return values;
}

Row ChannelTracker::predicted_channel() const {
    Row channel = subspace_->expand(level_);
    if (setup_.guide) {
        const Row guide = aligned(setup_.guide, row_, 1);
        for (int v = 0; v < kRowVectors; ++v)
            channel[v] = channel[v] + guide[v];
    }
    return channel;
}

// Takes in a phase error of error / information radians. Returns the rotation that undoes the correction.
Sample ChannelTracker::correct_phase(float error, float information) {
    const auto [level_gain, slope_gain] = phase_covariance_.update(0.5 / (information + 1e-6));
    const double angle = std::clamp(error / (information + 1e-6), -1.5, 1.5);
    phase_ += level_gain * angle;
    frequency_ += slope_gain * angle;
    return Sample(unit_phasor(-level_gain * angle));
}

void ChannelTracker::update_channel(const Row& innovation) {
    const auto errors = subspace_->project(innovation);
    for (int v = 0; v < vectors_for(subspace_->size); ++v) {
        const auto [level_gain, slope_gain] = covariance_[v].update(splat(noise_));
        add_product(slope_[v], errors[v], slope_gain);
        add_product(level_[v], errors[v], level_gain);
        level_[v] = level_[v] + slope_[v];
        covariance_[v].predict(Vec{}, subspace_->variance[v] * slope_noise_);
    }
}

MatchedRow ChannelTracker::step(const Rate& mode) {
    ++row_;
    multiply(ramp_, ramp_step_);
    phase_ += frequency_;
    phase_covariance_.predict(kPhaseStep * kPhaseStep, kFrequencyStep * kFrequencyStep);
    Row received = aligned(symbols_, row_, unit_phasor(-phase_));
    const Row channel = predicted_channel();

    float pilot_error = 0, pilot_power = 0;
    for (int pilot = 0; pilot < 4; ++pilot) {
        const int v = kPilotColumns[pilot] / kLanes, lane = kPilotColumns[pilot] % kLanes;
        const Sample expected = channel[v].get(lane) * pilot_value(row_, pilot);
        pilot_error += (received[v].get(lane) * std::conj(expected)).imag();
        pilot_power += std::norm(expected);
    }
    multiply(received, correct_phase(pilot_error / noise_, pilot_power / noise_));

    MatchedRow matched;
    Row sent;
    RealRow energy;
    for (int v = 0; v < kRowVectors; ++v) {
        // A spur or a lost fade shows as one subcarrier's noise well above the others'.
        const Vec precision = 1 / max(splat(noise_), carrier_noise_[v] - 0.7f * noise_);
        matched.value[v] = received[v] * conj(channel[v]) * precision;
        matched.weight[v] = norm(channel[v]) * precision;
        const Decision in_phase = decide(matched.value[v].re, matched.weight[v], mode);
        const Decision quadrature =
            mode.carrier_bits > 1 ? decide(matched.value[v].im, matched.weight[v], mode) : Decision{};
        sent[v] = {in_phase.mean, quadrature.mean};
        energy[v] = in_phase.energy + quadrature.energy;
    }
    for (int pilot = 0; pilot < 4; ++pilot) {
        const int v = kPilotColumns[pilot] / kLanes, lane = kPilotColumns[pilot] % kLanes;
        sent[v].set(lane, pilot_value(row_, pilot));
        energy[v][lane] = 1;
    }

    Vec error{}, information{};
    for (int v = 0; v < kRowVectors; ++v) {
        error += (matched.value[v] * conj(sent[v])).im;
        information += matched.weight[v] * energy[v];
    }
    const Sample rotation = correct_phase(sum(error), sum(information));
    multiply(received, rotation);
    multiply(matched.value, rotation);

    Row innovation;
    Vec misfit{}, power{}, level{}, predicted{}, fourth{};
    for (int v = 0; v < kRowVectors; ++v) {
        innovation[v] = received[v] * conj(sent[v]) - channel[v] * energy[v];
        const Vec doubt = max(energy[v] - norm(sent[v]), Vec{}) * norm(channel[v]);
        const Vec expected_noise = norm(received[v] - channel[v] * sent[v]) + doubt;
        carrier_noise_[v] += (expected_noise - carrier_noise_[v]) / 16;
        misfit += expected_noise;
        power += norm(received[v]);
        level += (matched.value[v] * conj(sent[v])).re;
        predicted += norm(channel[v]);
        fourth += norm(channel[v]) * norm(channel[v]);
    }
    const float row_noise = sum(misfit) / kCarriers;
    reading_ = {std::max(row_noise, kLowestNoise),
                noise_,
                sum(predicted) / kCarriers,
                sum(level - information),
                sum(information),
                sum(power - predicted) - kCarriers * noise_,
                sum(fourth)};
    noise_total_ += row_noise;
    power_total_ += sum(power) / kCarriers;
    noise_ = std::max(noise_ + (row_noise - noise_) / float(std::min(row_, 16)), kLowestNoise);
    update_channel(innovation);
    return matched;
}

double ChannelTracker::snr() const {
    const double ratio = power_total_ / (noise_total_ + 1e-12 * power_total_ + 1e-30) - 1;
    return ratio > 1e-2 ? ratio : 1e-2;
}

} // namespace gr::multipath
