#include <gnuradio/multipath/fit/chains/chains.h>
#include <gnuradio/multipath/fit/chains/ripple.h>
#include <gnuradio/multipath/fit/power.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// About what the search asks of a component, with the default ranges and false-alarm probability.
constexpr double kComponentPrice = 15;
// Fitted on simulated rooms without a direct path, where fading best imitates a skew. Two fits of a dense
// channel differ by a component or two by chance, so the profiles' likelihood counts too, with this weight.
// Half a sample is the rarer fault.
constexpr double kSkewPrice = 80, kHalfSamplePrice = 90, kProfileWeight = 10;
// Fitted. A ripple must spare this share of the components. In a street, chance spares fewer.
constexpr double kLeastSpared = 0.3;
// Fitted, in nats. Each further component is one more chance for a ripple to imitate part of the channel.
constexpr double kRipplePriceOfComponent = 15;
// With a given number of paths, the error is mostly the rest of the channel, which has about as many degrees
// of freedom as the prefix has resolution cells, and not one for each cell of Y.
constexpr double kLeftOutFreedom = 13;

void multiply(FrameView& frame, int antenna, const std::vector<Complex>& factors) {
    frame.antenna_responses.resize(frame.antennas * factors.size(), 1);
    for (size_t k = 0; k < factors.size(); ++k)
        frame.antenna_responses[antenna * factors.size() + k] *= Sample(factors[k]);
}

} // namespace

Chains::Trial Chains::attempt(const FrameView& frame, const Fitter& fit) const {
    const int rows = frame.rows, antennas = frame.antennas;
    Trial trial{frame, Symbols(antennas * rows, columns()), Symbols(antennas * rows, columns())};
    const Estimate& estimate = trial.estimate = fit(frame, trial.channel.data(), trial.cleaned.data());

    const double cells = double(rows) * columns();
    // A coarse fit takes the noise to be so high that its weakest component just pays its price.
    const double noise = std::max(estimate.unexplained / estimate.signal,
                                  settings_.coarse_floor.value_or(0) * cells * antennas / kComponentPrice);
    const double freedom =
        settings_.paths ? kLeftOutFreedom : cells * estimate.unexplained / estimate.signal / noise;
    const auto sent = Symbols::Map(frame.sent, rows, columns()).array();
    for (int m = 0; m < antennas; ++m) {
        const Symbols errors = trial.cleaned.middleRows(m * rows, rows).array() -
                               sent * trial.channel.middleRows(m * rows, rows).array();
        if (const double error = errors.cast<Complex>().squaredNorm(); error > 0)
            trial.cost += settings_.coarse_floor ? freedom : freedom * std::log(error);
    }
    const std::vector<Wave> waves = waves_of(estimate);
    double total = 0;
    for (const Wave& wave : waves)
        total += power_of(wave);
    for (const Wave& wave : waves)
        if (!settings_.paths)
            trial.cost += kComponentPrice + antennas * std::log1p(power_of(wave) / total * cells / noise);
    return trial;
}

Chains::Trial Chains::with_skews(FrameView frame, const Skews& skews, double carrier,
                                 const Fitter& fit) const {
    std::vector<double> seconds;
    std::vector<Complex> factors(columns());
    double price = 0;
    for (int m = 0; m < frame.antennas; ++m) {
        seconds.push_back(skews[m] * settings_.symbol_time / skews_.samples());
        frame.skews.push_back(skews[m] / skews_.samples());
        for (int k = 0; k < columns(); ++k)
            factors[k] = unit_phasor(-2 * kPi * (settings_.subcarriers[k] / settings_.symbol_time + carrier) *
                                     seconds[m]);
        multiply(frame, m, factors);
        price = std::max(price, skews[m] == std::round(skews[m]) ? kSkewPrice : kHalfSamplePrice);
    }
    Trial trial = attempt(frame, fit);
    trial.estimate.skews = seconds, trial.price = price;
    return trial;
}

// Only a fit of the whole channel shows a ripple's echoes.
std::optional<int> Chains::ripple_reference(const FrameView& frame, const Estimate& estimate) const {
    if (settings_.paths || settings_.coarse_floor)
        return std::nullopt;
    return antenna_with_fewest_echoes(estimate, frame.antennas, double(frame.rows) * columns());
}

std::optional<Chains::Trial> Chains::with_ripples(const Trial& without, const Fitter& fit) const {
    FrameView frame = without.frame, alone = frame;
    const std::optional<int> reference = ripple_reference(frame, without.estimate);
    if (!reference)
        return std::nullopt;
    alone.received += size_t(*reference) * frame.rows * columns();
    alone.antennas = 1, alone.antenna_responses.clear();
    if (!frame.skews.empty())
        alone.skews = {frame.skews[*reference]};
    if (!frame.antenna_responses.empty()) {
        alone.response.resize(columns(), 1);
        for (int k = 0; k < columns(); ++k)
            alone.response[k] *= frame.antenna_responses[size_t(*reference) * columns() + k];
    }
    const Estimate own = fit(alone, nullptr, nullptr);
    const size_t needed = waves_of(own).size();
    if (!needed || needed > (1 - kLeastSpared) * waves_of(without.estimate).size())
        return std::nullopt;

    double price = kRipplePriceOfComponent * double(needed - 1);
    for (int m = 0; m < frame.antennas; ++m)
        if (m != *reference) {
            const Ripple ripple = find_ripple(without.estimate, m, own, settings_, frame.rows);
            multiply(frame, m, ripple.factors), price += ripple.price;
        }
    if (!std::isfinite(price))
        return std::nullopt;
    Trial trial = attempt(frame, fit);
    trial.estimate.skews = without.estimate.skews, trial.price = without.price + price;
    return trial;
}

Estimate Chains::estimate(const FrameView& frame, double carrier, const Fitter& fit, Sample* channel,
                          Sample* cleaned) const {
    if (frame.antennas == 1 || !settings_.radio)
        return fit(frame, channel, cleaned);
    const std::vector<SkewProposal> proposals = skews_.propose(frame);
    if (proposals.empty())
        if (Estimate estimate = fit(frame, channel, cleaned); !ripple_reference(frame, estimate))
            return estimate;

    Trial best = attempt(frame, fit);
    for (const auto& [skews, likelihood] : proposals) {
        Trial trial = with_skews(frame, skews, carrier, fit);
        trial.price -= kProfileWeight * likelihood;
        if (trial.total() < best.total())
            best = std::move(trial);
    }
    if (std::optional<Trial> trial = with_ripples(best, fit); trial && trial->total() < best.total())
        best = std::move(*trial);
    if (channel)
        std::copy_n(best.channel.data(), best.channel.size(), channel);
    if (cleaned)
        std::copy_n(best.cleaned.data(), best.cleaned.size(), cleaned);
    return best.estimate;
}

} // namespace gr::multipath
