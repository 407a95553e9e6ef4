// The common phase and level of each symbol, which oscillators and amplifiers move.
#pragma once

#include <gnuradio/multipath/fit/frame/time_nodes.h>

namespace gr::multipath {

// What each symbol shows of one walk: deviation[l] = walk[l] - assumed[l] + an error of variance
// noise / (2 energy[l]). A symbol that is left out has no energy.
struct RowReadings {
    std::vector<double> deviation, energy;
};

// Replaces the assumed walk by the most probable one, if its steps have this variance. Returns the real
// degrees of freedom that this takes from the noise.
double smooth_walk(const RowReadings& readings, double step, double noise, std::vector<double>& walk);

// The Kalman filter of a walk from an unknown start. It turns any series at the times of the readings into
// innovations, which are independent and of unit variance if the series is such a walk in the readings'
// noise.
class WalkFilter {
public:
    WalkFilter(const std::vector<double>& time, const std::vector<double>& energy, double step, double noise);

    void whiten(std::vector<double>& series) const;
    // The logarithm of the factor by which the walk widens the readings' density.
    double occam_nats() const { return occam_nats_; }

private:
    std::vector<double> gain_, scale_;
    double occam_nats_ = 0;
};

// Minus the logarithm of the readings' likelihood, without the part that is the same for any step.
double walk_nats(const RowReadings& readings, std::vector<double> assumed, double step, double noise);

struct MeasuredStep {
    double variance, uncertainty; // the second is the standard deviation that noise gives the first
};

// The size of a walk's steps, from what it has outside the Doppler range, where no path can be. For a frame
// that the nodes shorten; the assumed walk must be smooth.
MeasuredStep measure_step(const RowReadings& readings, const std::vector<double>& row_weight,
                          const TimeNodes& nodes, double noise);

// The walk's slow part, on the nodes.
std::vector<double> walk_on_nodes(const std::vector<double>& walk, const std::vector<double>& row_weight,
                                  const TimeNodes& nodes);

// A walk on the nodes, joined by straight lines.
std::vector<double> walk_on_rows(const std::vector<double>& walk, const TimeNodes& nodes, int rows);

} // namespace gr::multipath
