#include <gnuradio/multipath/estimation/residual.h>

#include <algorithm>

namespace gr::multipath {

bool find_spoilt_rows(const Observation& data, const Evaluation& at, bool* spoilt) {
    std::vector<float> errors(data.rows), used;
    for (int tile = 0; tile < data.tiles; ++tile) {
        Vec total{};
        for (size_t i = size_t(tile) * data.columns, end = i + data.columns; i < end; ++i)
            total += norm(at.residual[i]) / (data.weight[i] + 1e-20f);
        for (int l = tile * kLanes; l < std::min(data.rows, (tile + 1) * kLanes); ++l)
            if ((errors[l] = total[l % kLanes]) > 0)
                used.push_back(errors[l]);
    }
    if (used.empty())
        return false;
    std::nth_element(used.begin(), used.begin() + used.size() / 2, used.end());
    // Noise in few columns varies much from row to row. Errors 30 dB below the signal harm nothing.
    const double limit = std::max(used[used.size() / 2] * (3 + 20.0 / data.columns), 1e-3 * data.columns);
    std::transform(errors.begin(), errors.end(), spoilt, [&](float error) { return error > limit; });
    return std::count(spoilt, spoilt + data.rows, true) > 0;
}

double white_noise(const Observation& data, const Evaluation& at) {
    // Neighbouring tiles would be kLanes rows apart, so the next row is the next lane.
    const auto next_row = [](Vec rows) {
        Vec shifted{};
        for (int lane = 0; lane + 1 < kLanes; ++lane)
            shifted[lane] = rows[lane + 1];
        return shifted;
    };
    double change = 0, expected = 0;
    for (int tile = 0; tile < data.tiles; ++tile) {
        Vec tile_change{}, tile_expected{};
        for (size_t i = size_t(tile) * data.columns, end = i + data.columns; i < end; ++i) {
            const Vec weight = data.weight[i], next_weight = next_row(weight);
            const CVec next{next_row(at.residual[i].re), next_row(at.residual[i].im)};
            tile_change += norm(at.residual[i] * next_weight - next * weight);
            tile_expected += weight * next_weight * (weight + next_weight);
        }
        change += sum(tile_change), expected += sum(tile_expected);
    }
    return expected > 0 ? change / expected : at.misfit / data.cells;
}

} // namespace gr::multipath
