#include <gnuradio/multipath/fit/frame/row_walks.h>

#include <algorithm>
#include <cmath>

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
