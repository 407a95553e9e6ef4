#include <gnuradio/multipath/phy/tracker.h>

#include <algorithm>

namespace gr::multipath {
namespace {

constexpr float kPhaseStep = 0.02f;      // radians per symbol, from the oscillators
constexpr float kFrequencyStep = 0.001f; // radians per symbol squared
constexpr float kCarrierBias = 0.03f;    // radians per symbol, from Doppler and interference in the preamble
constexpr float kLargestError = 1.5f;    // radians that one measurement of the phase may claim

struct Decision {
    Vec mean, energy;
};

// A level's posterior on one axis, between the two levels nearest to matched / weight.
template <int AxisBits> Decision decide(Vec matched, Vec weight, float unit) {
    Vec boundary{};
    if (AxisBits > 1) {
        constexpr float kRounder = 12582912.f; // 1.5 * 2^23
        constexpr float kOutermost = (1 << (AxisBits - 1)) - 1;
        const Vec steps = clamp(matched * (1 / (2 * unit * weight + 1e-12f)), kOutermost);
        boundary = 2 * unit * ((steps + kRounder) - kRounder);
        matched -= boundary * weight;
    }
    const Vec x = clamp(2 * unit * matched, 3);
    const Vec shift = unit * x * (27 + x * x) / (27 + 9 * x * x); // unit * tanh(x)
    if (AxisBits == 1)
        return {shift, splat(unit * unit)};
    return {boundary + shift, boundary * (boundary + 2 * shift) + unit * unit};
}

// Each pilot's value where the polarity is +1, and zero on the other subcarriers.
const RealRow kPilots = make_row([](int column) {
    const auto* found = std::find(kPilotColumns.begin(), kPilotColumns.end(), column);
    return found == kPilotColumns.end() ? 0 : kPilotSigns[found - kPilotColumns.begin()];
});

template <int CarrierBits>
void decide_row(const MatchedRow& matched, float unit, float polarity, SentRow& sent) {
    constexpr int kAxisBits = (CarrierBits + 1) / 2;
    for (int v = 0; v < kRowVectors; ++v) {
        const Decision in_phase = decide<kAxisBits>(matched.value[v].re, matched.weight[v], unit);
        const Decision quadrature =
            CarrierBits > 1 ? decide<kAxisBits>(matched.value[v].im, matched.weight[v], unit) : Decision{};
        const auto is_data = kPilots[v] == 0;
        sent.mean[v] = {is_data ? in_phase.mean : kPilots[v] * polarity, is_data ? quadrature.mean : Vec{}};
        sent.energy[v] = is_data ? in_phase.energy + quadrature.energy : splat(1.f);
    }
}

// exp(j angle) to 1e-6 for angles up to kLargestError. Each row waits for it twice, so it is kept short.
Sample small_turn(float angle) {
    const float q = angle * angle, q2 = q * q;
    const float cosine =
        (1 - q / 2) + q2 * ((1.f / 24 - q * (1.f / 720)) + q2 * (1.f / 40320 - q * (1.f / 3628800)));
    const float sine = (1 - q * (1.f / 6)) +
                       q2 * ((1.f / 120 - q * (1.f / 5040)) + q2 * (1.f / 362880 - q * (1.f / 39916800)));
    return {cosine, angle * sine};
}

} // namespace

ChannelTracker::ChannelTracker(const Streams& symbols, const TrackerSetup& setup) {
    channels_.reserve(symbols.size());
    float snr = 0;
    for (int m = 0; m < symbols.size(); ++m) {
        const bool is_last_resort = channels_.empty() && m + 1 == symbols.size();
        if (!is_last_resort && !std::isnormal(training_power(symbols[m])))
            continue;
        AntennaChannel& channel = channels_.emplace_back(m, symbols[m], setup.doppler, setup.clock_ppm);
        if (symbols.size() > 1)
            channel.doubt_training_field();
        snr += float(channel.preamble_snr());
    }
    const float carrier_variance = kCarrierBias * kCarrierBias + 1 / (snr * kCarriers);
    phase_covariance_ = {0, 0, carrier_variance};
}

// Takes in a phase error of error / information radians. Returns the rotation that undoes the correction.
Sample ChannelTracker::correct_phase(float error, float information) {
    const float inverse = 1 / (information + 1e-6f);
    const auto [level_gain, slope_gain] = phase_covariance_.update(inverse / 2);
    const float angle = std::clamp(error * inverse, -kLargestError, kLargestError);
    phase_ += level_gain * angle;
    frequency_ += slope_gain * angle;
    return small_turn(-level_gain * angle);
}

const MatchedRow& ChannelTracker::step(const Rate& mode) {
    const float polarity = pilot_polarity(++row_);
    phase_ += frequency_;
    phase_covariance_.predict(kPhaseStep * kPhaseStep, kFrequencyStep * kFrequencyStep);
    Sample turn(unit_phasor(-phase_));

    Sample pilot_match = 0;
    float pilot_power = 0;
    for (AntennaChannel& channel : channels_) {
        channel.predict(row_);
        Sample match = 0;
        float power = 0;
        for (int pilot = 0; pilot < 4; ++pilot) {
            const Sample expected = value_at(channel.predicted(), kPilotColumns[pilot]) * kPilotSigns[pilot];
            match += value_at(channel.received(), kPilotColumns[pilot]) * std::conj(expected);
            power += std::norm(expected);
        }
        const float precision = 1 / channel.noise();
        pilot_match += match * (polarity * precision), pilot_power += power * precision;
    }
    turn *= correct_phase((pilot_match * turn).imag(), pilot_power);

    for (AntennaChannel& channel : channels_)
        channel.match(turn, matched_, &channel == &channels_[0]);
    constexpr std::array deciders = {decide_row<1>, decide_row<2>, decide_row<4>, decide_row<6>};
    deciders[mode.carrier_bits / 2](matched_, mode.unit, polarity, sent_);

    Vec error{}, information{};
    for (int v = 0; v < kRowVectors; ++v) {
        error += (matched_.value[v] * conj(sent_.mean[v])).im;
        information += matched_.weight[v] * sent_.energy[v];
    }
    const Sample rotation = correct_phase(sum(error), sum(information));
    for (AntennaChannel& channel : channels_)
        channel.update(turn * rotation, sent_);
    for (CVec& value : matched_.value)
        value = value * splat(rotation);
    return matched_;
}

} // namespace gr::multipath
