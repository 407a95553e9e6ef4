#include <gnuradio/multipath/fit/paths/clutter.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// Fitted on ray-traced streets, in detection thresholds: the evidence that the unseen rays can give a
// component.
constexpr double kDenseLevel = 40;

// From five real pairs of radios, whose ghosts reach -8 dB at one cell from the path, -24 dB at 2.7 cells and
// -31 dB at 4.5. A droop also looks like two equal paths, up to this many cells apart. So a ghost is taken
// to be as strong as its path up to there, and to fall with the fourth power beyond.
constexpr double kFilterReach = 1.3;
// A ghost has its path's Doppler, to within four deviations of the noise, and a tenth of a cell in clutter.
constexpr double kSameDopplerDeviations = 4, kSameDoppler = 0.1;

// The periodogram of the fitted channel at component p: sum_m |<s_p, H_m>|^2 / |s_p|^4.
double power_at(const Evaluation& at, const Observation& data, int p) {
    double total = 0;
    for (int m = 0; m < data.antennas; ++m) {
        Complex along = 0;
        for (int q = 0; q < at.size(); ++q)
            along += at.overlap(p, q) * at.model.components[q].gains[m];
        total += std::norm(along / at.overlap(p, p));
    }
    return total;
}

// That of the straight lines in time through the residual of each subcarrier.
double energy_of_slopes(const Evaluation& at, const Observation& data) {
    double inertia = 1e-300, total = 0;
    for (int r = 0; r < data.rows(); ++r)
        inertia += data.row_weight[r] * data.time[r] * data.time[r];
    for (int m = 0; m < data.antennas; ++m)
        for (int k = 0; k < data.columns(); ++k) {
            Complex slope = 0;
            for (int r = 0; r < data.rows(); ++r)
                slope +=
                    data.time[r] *
                    Complex(at.residual[(m * data.rows() + r) * data.vectors() + k / kLanes].get(k % kLanes));
            total += data.column_weight[k] > 0 ? std::norm(slope) / data.column_weight[k] : 0;
        }
    return total / inertia;
}

} // namespace

Clutter::Clutter(const Search& search, const Misfit& misfit)
    : search_(search), data_(*search.problem().data) {
    if (misfit.structured > 0) {
        const double noise = search.fit().noise(search.problem());
        unexplained_ = {misfit.structured * data_.cells * data_.antennas / noise,
                        std::max(0.0, energy_of_slopes(search.fit().evaluation, data_) / noise -
                                          data_.columns() * data_.antennas)};
    }
    for (int p = 0; p < search.fit().size(); ++p) {
        places_.push_back({component(p).delay / cell(kDelay), component(p).doppler / cell(kDoppler)});
        evidence_.push_back(search.posterior().evidence(p));
        net_power_.push_back(std::min(component(p).power(), power_at(search.fit().evaluation, data_, p)));
        leader_ = net_power_[p] > net_power_[leader_] ? p : leader_;
        density_.count(evidence_[p] / search.threshold());
    }
}

double Clutter::cell(Axis axis) const {
    return axis == kDelay ? data_.delay_cell() : data_.doppler_cell();
}

int Clutter::unknown(Axis axis, int p) const {
    return search_.posterior().unknowns().of(p, axis);
}

double Clutter::distance(int p, int q) const {
    const double across = places_[p][kDelay] - places_[q][kDelay],
                 down = places_[p][kDoppler] - places_[q][kDoppler];
    return std::sqrt(across * across + down * down);
}

double Clutter::noise_variance(Axis axis, int p) const {
    return search_.posterior().variance(unknown(axis, p)) / (cell(axis) * cell(axis));
}

double Clutter::noise_variance(Axis axis, int p, int q) const {
    return search_.posterior().variance(unknown(axis, p), unknown(axis, q)) / (cell(axis) * cell(axis));
}

double Clutter::certain_level() const {
    return kDenseLevel * search_.threshold() * density_.certainty() + kSidelobe * unexplained();
}

double Clutter::possible_level() const {
    return kDenseLevel * search_.threshold() * density_.possibility() + kSidelobe * unexplained();
}

double Clutter::ghost_power(int p, int q, double response_error) const {
    const double lag = (places_[p][kDelay] - places_[q][kDelay]) / kFilterReach,
                 shift = places_[p][kDoppler] - places_[q][kDoppler];
    if (std::abs(shift) > kSameDoppler * density_.possibility() +
                              kSameDopplerDeviations * std::sqrt(noise_variance(kDoppler, p, q)))
        return 0;
    return component(q).power() * std::min(response_error, 1 / std::max(1.0, std::pow(lag, 4)));
}

} // namespace gr::multipath
