#include <gnuradio/multipath/fit/joint_estimator.h>
#include <gnuradio/multipath/fit/paths/arrivals.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// A street needs 10 to 25 components at 1500 bytes, and the work of a step grows with the cube of their
// number.
constexpr int kMostComponents = 48;

// In standard deviations. A walk that is taken for real absorbs part of the channel, so this is kept as rare
// as a false path.
constexpr double kWalkShown = 4;

// Chi-square with three degrees of freedom, one for each mode, exceeds this once in a thousand times.
constexpr double kAllowedDistance = 16.3;

// Each round of cleaning lowers what a poor first look left by 20 dB or more, and another follows only if the
// squared error was halved.
constexpr int kMostCleanings = 3;

} // namespace

JointEstimator::JointEstimator(EstimatorSettings settings)
    : settings_(std::move(settings)), to_delay_(2 * kPi / settings_.symbol_time),
      to_doppler_(2 * kPi * settings_.symbol_period), to_clock_(to_doppler_ / settings_.symbol_time),
      region_{{settings_.delay.low * to_delay_, settings_.delay.high * to_delay_},
              {settings_.doppler.low * to_doppler_, settings_.doppler.high * to_doppler_}},
      frame_(settings_.subcarriers, std::max(-region_.doppler.low, region_.doppler.high)) {}

Windows JointEstimator::windows(const FrameHints& hints) const {
    const double period = settings_.symbol_period / settings_.symbol_time;
    return {period, hints.lead.value_or(0) / settings_.symbol_time, hints.clock.value_or(0) * period};
}

// Takes a first look at the frame, and sets the prior under which arrivals are sought.
//
// A walk's steps are known only within limits. An arrival must hold against the largest that they may be, so
// that no drift of the radios becomes a path. The scatter is later fitted with only the steps that the frame
// shows, so that the walks take nothing from the channel. A slow drift does not show outside the Doppler
// range, which is why the level may always have its usual steps, and the phase steps as large.
void JointEstimator::start(const FrameHints& hints) {
    const auto measured = frame_.take_first_look();
    Prior prior;
    if (const auto& radio = settings_.radio) {
        const WalkSteps usual{std::pow(radio->phase_step, 2), std::pow(radio->level_step, 2)};
        prior.walks = seen_steps_ = usual;
        if (measured) {
            const auto [phase, level] = *measured;
            const auto shown = [](MeasuredStep step) {
                return step.variance > kWalkShown * step.uncertainty ? step.variance : 0;
            };
            seen_steps_ = {shown(phase), shown(level)};
            const double possible =
                std::min(usual.phase, std::max(usual.level, phase.variance + phase.uncertainty));
            prior.walks = {std::max(seen_steps_.phase, possible), std::max(seen_steps_.level, usual.level)};
            frame_.follow_walks(seen_steps_);
        }
        prior.clock_variance = std::pow(radio->clock_deviation * to_clock_, 2);
    }
    Model empty;
    frame_.reduce(data_, empty);
    search_.start({&data_, region_, prior}, settings_.false_alarm,
                  hints.clock ? std::optional(*hints.clock * to_clock_) : std::nullopt);
    search_.set_floor(model_error());
    if (fits_scatter() && seen_steps_.phase == 0 && seen_steps_.level == 0)
        search_.hold_back_walks();
}

// The share of the frame's power that a component must explain to be a path. It gives way to a wide dynamic
// range, with 10 dB to spare since the strongest path holds only part of the power.
double JointEstimator::model_error() const {
    if (settings_.coarse_floor && !settings_.paths)
        return *settings_.coarse_floor;
    return settings_.radio && !settings_.paths
               ? std::min(settings_.radio->model_error, 0.1 / settings_.dynamic_range)
               : 0;
}

void JointEstimator::grow_arrivals() {
    settings_.paths
        ? search_.grow_to(settings_.paths)
        : search_.grow(kMostComponents, fits_scatter() ? Search::Stage::kFirst : Search::Stage::kOnly);
}

// With the channel known, whatever else the frame holds stands out, and the reduction can be made exact.
// Returns by what factor that lowered the squared error.
double JointEstimator::clean(const FrameHints& hints, const std::optional<Prefix>& prefix) {
    Model model = search_.fit().model();
    const Prior prior = search_.problem().prior;
    const double before = data_.outside + search_.fit().evaluation.misfit;
    frame_.take(model);
    frame_.follow_walks(prior.walks);
    bool changed = prefix && frame_.subtract_prefix_interference(*prefix, model);
    if (settings_.radio) {
        changed |= frame_.subtract_leakage(windows(hints), hints.carrier * settings_.symbol_time);
        changed |= frame_.leave_out_spoilt_rows();
    }
    if (!changed && frame_.reduces_exactly())
        return 1;
    frame_.reduce(data_, model);
    search_.restart(prior, model);
    return before / (data_.outside + search_.fit().evaluation.misfit);
}

// The first mode's coefficient is 1 or -1 if one end holds all the filtering, and 0 if the two are alike.
// Where the frame allows just one of these cases, that is taken as exact, so that the modes cost close paths
// no accuracy.
void JointEstimator::settle_coefficients() {
    Model model = search_.fit().model();
    Prior prior = search_.problem().prior;
    int allowed = 0;
    for (double first : {-1.0, 0.0, 1.0}) {
        std::vector<double> coefficients(model.coefficients.size());
        coefficients[0] = first;
        if (search_.posterior().distance_of_coefficients(coefficients) < kAllowedDistance)
            ++allowed, model.coefficients = coefficients;
    }
    prior.holds_coefficients = true;
    if (allowed == 1) {
        search_.restart(prior, model);
        search_.polish();
    }
}

// Goes on down to the noise, with components that can only be scatter.
void JointEstimator::add_scatter() {
    Prior prior = search_.problem().prior;
    prior.diffuse_variance =
        kDiffuseReach * search_.fit().noise(search_.problem()) * search_.threshold() / data_.cells;
    prior.floor = 0;
    prior.walks = seen_steps_;
    search_.restart(prior, search_.fit().model());
    search_.grow(kMostComponents, Search::Stage::kDiffuse);
}

Estimate JointEstimator::report(const FrameHints& hints, const std::optional<Prefix>& prefix) {
    const Model& model = search_.fit().model();
    const auto [total, white] = frame_.leftover(model.size() * (data_.antennas + 1));
    const double power = frame_.power_scale();
    // Noise alone must still have a signal to compare with; -30 dB is below anything that decodes.
    Estimate estimate{{},
                      {},
                      white * power,
                      std::max(1 - white, 1e-3) * power,
                      total * power,
                      settings_.radio ? std::optional(model.clock / to_clock_) : std::nullopt,
                      model.coefficients};
    // The two estimates of the noise differ by chance with a standard deviation of up to 1.4 total /
    // sqrt(freedom), which 64-QAM reaches. Four of those are allowed for.
    const double structured = std::max(0.0, total - white - 5.6 * total / std::sqrt(data_.freedom));
    const Arrivals arrivals =
        find_arrivals(search_, settings_, {1 - total, structured, hints.response_error});

    const auto wave = [&](const Component& component) {
        // Back from the middle of the frame to row 0 and subcarrier 0.
        const double doppler = component.doppler - model.clock * frame_.middle_subcarrier();
        const double phase = frame_.first_phase() - doppler * 0.5 * (data_.symbols - 1) +
                             component.delay * frame_.middle_subcarrier();
        const double size = frame_.gain_scale() / (prefix ? prefix->seen_share(component.delay) : 1);
        Wave made{component.delay / to_delay_, doppler / to_doppler_, antennas_.restore(component.gains)};
        for (Complex& gain : made.gains)
            gain *= size * unit_phasor(phase);
        return made;
    };
    for (const Arrival& arrival : arrivals.paths)
        estimate.paths.push_back(
            {wave(arrival.component), arrival.delay_std / to_delay_, arrival.doppler_std / to_doppler_,
             arrival.relative_delay_std / to_delay_, arrival.relative_doppler_std / to_doppler_,
             find_plane_wave(arrival, arrivals, data_, antennas_.live(), settings_.antenna_tolerance_db)});
    for (const Component& component : arrivals.scatter)
        estimate.scatter.push_back(wave(component));
    return estimate;
}

Estimate JointEstimator::estimate(const FrameView& frame, const FrameHints& hints, Sample* channel,
                                  Sample* cleaned) {
    const auto as_given = [&](const FrameView& view, Sample* its_channel, Sample* its_cleaned) {
        return estimate_as_given(view, hints, its_channel, its_cleaned);
    };
    return chains_.estimate(frame, hints.carrier, as_given, channel, cleaned);
}

Estimate JointEstimator::estimate_as_given(const FrameView& frame, const FrameHints& hints, Sample* channel,
                                           Sample* cleaned) {
    const FrameView balanced = antennas_.balance(frame, columns());
    if (!balanced.antennas || !frame_.load(balanced)) {
        const size_t cells = size_t(frame.antennas) * frame.rows * columns();
        if (channel)
            std::fill_n(channel, cells, Sample());
        if (cleaned)
            std::copy_n(frame.received, cells, cleaned);
        return {{}, {}, 0, 0, 0, settings_.radio ? std::optional(0.0) : std::nullopt};
    }
    Estimate estimate = fit(hints);
    if (channel) {
        frame_.copy_channel(channel);
        antennas_.restore(channel);
    }
    if (cleaned) {
        frame_.copy_cleaned(cleaned);
        antennas_.restore(cleaned);
    }
    return estimate;
}

Estimate JointEstimator::fit(const FrameHints& hints) {
    std::optional<Prefix> prefix;
    if (hints.lead)
        // The window is taken to have the fewest samples, a power of two, that hold all subcarriers.
        prefix.emplace(windows(hints), 1 << int(std::ceil(std::log2(frame_.span()))), frame_.rows(),
                       antennas_.skews());
    start(hints);
    grow_arrivals();
    for (int round = 0; round < kMostCleanings && search_.fit().size(); ++round) {
        const double gain = clean(hints, round ? std::nullopt : prefix);
        if (gain != 1)
            grow_arrivals();
        if (!(gain > 2))
            break;
    }

    if (fits_scatter() && search_.fit().size())
        add_scatter();
    search_.polish();
    if (!data_.modes.empty() && search_.fit().size())
        settle_coefficients();

    frame_.take(search_.fit().model());
    frame_.follow_walks(search_.problem().prior.walks);
    return report(hints, prefix);
}

} // namespace gr::multipath
