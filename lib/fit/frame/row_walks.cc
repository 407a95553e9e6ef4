#include <gnuradio/multipath/fit/frame/row_walks.h>

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::multipath {

// Minimises sum_l energy[l] (walk[l] - reading[l])^2 + stiffness sum_l (walk[l] - walk[l - 1])^2, which is
// tridiagonal, by the Thomas algorithm.
double smooth_walk(const RowReadings& readings, double step, double noise, std::vector<double>& walk) {
    const int rows = int(walk.size());
    if (step == 0)
        return 0;
    const double stiffness = noise / (2 * step);
    std::vector<double> carry(rows);
    double information = 0, mean = 0, energy = 0; // of all rows so far, about this one
    for (int l = 0; l < rows; ++l) {
        const double gathered = information + readings.energy[l];
        if (gathered > 0)
            mean += readings.energy[l] / gathered * (walk[l] + readings.deviation[l] - mean);
        carry[l] = stiffness / (stiffness + gathered);
        information = gathered * carry[l];
        walk[l] = mean;
        energy += readings.energy[l];
    }
    for (int l = rows - 2; l >= 0; --l)
        walk[l] += carry[l] * (walk[l + 1] - walk[l]);
    // The trace of the smoother's matrix, for a long frame of even energy.
    return energy > 0 ? (rows - 1) / std::sqrt(1 + 4 * stiffness * rows / energy) : 0;
}

WalkFilter::WalkFilter(const std::vector<double>& time, const std::vector<double>& energy, double step,
                       double noise)
    : gain_(time.size()), scale_(time.size()) {
    double information = 0; // of all readings so far, about the walk's present value
    for (size_t r = 0; r < time.size(); ++r) {
        if (r)
            information /= 1 + information * step * (time[r] - time[r - 1]);
        if (const double own = 2 * energy[r] / noise; own > 0) {
            gain_[r] = own / (own + information);
            scale_[r] = std::sqrt(information * gain_[r]);
            if (information > 0)
                occam_nats_ += std::log1p(own / information) / 2;
            information += own;
        }
    }
}

void WalkFilter::whiten(std::vector<double>& series) const {
    double expected = 0;
    for (size_t r = 0; r < series.size(); ++r) {
        const double innovation = series[r] - expected;
        expected += gain_[r] * innovation, series[r] = innovation * scale_[r];
    }
}

double walk_nats(const RowReadings& readings, std::vector<double> assumed, double step, double noise) {
    std::vector<double> time(assumed.size());
    std::iota(time.begin(), time.end(), 0);
    for (size_t l = 0; l < assumed.size(); ++l)
        assumed[l] += readings.deviation[l];
    const WalkFilter filter(time, readings.energy, step, noise);
    filter.whiten(assumed);
    return filter.occam_nats() + std::inner_product(assumed.begin(), assumed.end(), assumed.begin(), 0.0) / 2;
}

// The method of moments: the energy outside the polynomials is the noise's share plus step * walk_outside.
MeasuredStep measure_step(const RowReadings& readings, const std::vector<double>& row_weight,
                          const TimeNodes& nodes, double noise) {
    const std::vector<double> slow = walk_on_nodes(readings.deviation, row_weight, nodes);
    double outside = 0, of_noise = 0, squares = 0, rows = 0;
    for (size_t l = 0; l < row_weight.size(); ++l)
        if (readings.energy[l] > 0) {
            const double variance = row_weight[l] * noise / (2 * readings.energy[l]);
            outside += row_weight[l] * readings.deviation[l] * readings.deviation[l];
            of_noise += variance, squares += variance * variance, ++rows;
        }
    for (int r = 0; r < nodes.size(); ++r)
        outside -= nodes.weight[r] * slow[r] * slow[r];
    const double share = std::max(0.0, 1 - nodes.size() / std::max(rows, 1.0));
    return {(outside - share * of_noise) / nodes.walk_outside,
            std::sqrt(2 * share * squares) / nodes.walk_outside};
}

std::vector<double> walk_on_nodes(const std::vector<double>& walk, const std::vector<double>& row_weight,
                                  const TimeNodes& nodes) {
    std::vector<double> slow;
    if (!nodes.shortens()) {
        for (size_t l = 0; l < walk.size(); ++l)
            if (row_weight[l] > 0)
                slow.push_back(walk[l]);
        return slow;
    }
    std::vector<float> weighted(walk.size()), values(nodes.size());
    for (size_t l = 0; l < walk.size(); ++l)
        weighted[l] = float(row_weight[l] * walk[l]);
    nodes.reduce(weighted.data(), 1, values.data());
    return {values.begin(), values.end()};
}

std::vector<double> walk_on_rows(const std::vector<double>& walk, const TimeNodes& nodes, int rows) {
    std::vector<double> values(rows, walk[0]);
    for (int l = 0, r = 1; l < rows && nodes.size() > 1; ++l) {
        const double t = l - 0.5 * (rows - 1);
        while (r + 1 < nodes.size() && nodes.time[r] < t)
            ++r;
        const double along =
            std::clamp((t - nodes.time[r - 1]) / (nodes.time[r] - nodes.time[r - 1]), 0.0, 1.0);
        values[l] = walk[r - 1] + along * (walk[r] - walk[r - 1]);
    }
    return values;
}

} // namespace gr::multipath
