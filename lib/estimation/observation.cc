#include <gnuradio/multipath/estimation/observation.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

// Cells this far below the largest |X|^2 count as empty.
constexpr float kEmpty = 1e-12f;

// One over the largest magnitude, so that squares neither overflow nor underflow.
float normaliser(const Sample* values, size_t count) {
    const float* parts = reinterpret_cast<const float*>(values);
    float largest = 1e-37f;
#pragma omp simd reduction(max : largest)
    for (size_t i = 0; i < 2 * count; ++i)
        largest = std::max(largest, std::abs(parts[i]));
    return 1 / largest;
}

CVec column_of_tile(const Sample* values, int tile, int rows, int columns) {
    values += size_t(tile) * kLanes * columns;
    if ((tile + 1) * kLanes <= rows)
        return gather(values, columns);
    CVec partial;
    for (int lane = 0; lane < rows - tile * kLanes; ++lane)
        partial.set(lane, values[lane * columns]);
    return partial;
}

} // namespace

void Observation::load(const FrameView& frame, const std::vector<int>& subcarriers,
                       const std::vector<Sample>& response) {
    rows = frame.rows;
    columns = int(subcarriers.size());
    tiles = vectors_for(rows);
    middle_subcarrier =
        int(std::lrint(std::accumulate(subcarriers.begin(), subcarriers.end(), 0.0) / columns));
    const auto [lowest, highest] = std::minmax_element(subcarriers.begin(), subcarriers.end());
    span = *highest - *lowest + 1;
    time.resize(padded_rows());
    std::iota(time.begin(), time.end(), -0.5 * (rows - 1));
    frequency.resize(columns);
    run_starts.clear();
    for (int k = 0; k < columns; ++k) {
        frequency[k] = subcarriers[k] - middle_subcarrier;
        if (k % 64 == 0 || subcarriers[k] != subcarriers[k - 1] + 1)
            run_starts.push_back(k);
    }
    run_starts.push_back(columns);
    ratio.resize(size_t(tiles) * columns);
    weight.resize(ratio.size());
    row_weight.assign(padded_rows(), 0);
    column_weight.assign(columns, 0);

    const float y_scale = normaliser(frame.received, size_t(rows) * columns);
    const float x_scale = normaliser(frame.sent, size_t(rows) * columns);
    double energy = 0;
    cells = 0;
    for (int tile = 0; tile < tiles; ++tile) {
        Vec row_sum{}, tile_energy{}, used{}, wanted = splat(1.f);
        for (int lane = 0; frame.ignored && lane < std::min(kLanes, rows - tile * kLanes); ++lane)
            wanted[lane] = !frame.ignored[tile * kLanes + lane];
        for (int k = 0; k < columns; ++k) {
            const CVec y = column_of_tile(frame.received + k, tile, rows, columns) * splat(y_scale);
            const CVec x = column_of_tile(frame.sent + k, tile, rows, columns) *
                           splat(response.empty() ? Sample(x_scale) : response[k] * x_scale);
            const Vec present = norm(x) > kEmpty ? wanted : Vec{}, w = norm(x) * present;
            ratio[tile * columns + k] = y * conj(x) * (present / max(w, splat(kEmpty)));
            weight[tile * columns + k] = w;
            row_sum += w;
            used += present;
            tile_energy += norm(y) * present;
            column_weight[k] += sum(w);
        }
        for (int lane = 0; lane < kLanes; ++lane)
            row_weight[tile * kLanes + lane] = row_sum[lane];
        energy += sum(tile_energy);
        cells += sum(used);
    }
    gain_scale = power_scale = 0;
    if (!(energy > 1e-30 && energy < 1e30))
        return;

    const double total = std::accumulate(row_weight.begin(), row_weight.end(), 0.0);
    gain_scale = std::sqrt(energy / total) * x_scale / y_scale;
    power_scale = energy / cells / y_scale / y_scale;
    for (double& w : row_weight)
        w *= cells / total;
    for (double& w : column_weight)
        w /= total;
    const float ratio_scale = float(std::sqrt(total / energy)), weight_scale = float(cells / total);
    Vec misfit{};
    for (int tile = 0; tile < tiles; ++tile) {
        const Vec of_rows = narrow(&row_weight[tile * kLanes]);
        for (int k = 0, i = tile * columns; k < columns; ++k, ++i) {
            ratio[i] = ratio[i] * splat(ratio_scale);
            weight[i] *= weight_scale;
            misfit += abs(weight[i] - of_rows * float(column_weight[k]));
        }
    }
    separable = sum(misfit) < 1e-4 * cells;
}

} // namespace gr::multipath
