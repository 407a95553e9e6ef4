#include "bindings.h"

#include <gnuradio/multipath/estimation/joint_estimator.h>
#include <gnuradio/multipath/estimation/tracks.h>
#include <gnuradio/multipath/share_out.h>

namespace gr::multipath {
namespace {

constexpr int kMostPaths = 32;
constexpr size_t kCellsWorthAThread = 8192;
constexpr py::ssize_t kMostCells = 1 << 24;

using Bound = Locked<std::vector<JointEstimator>>; // one for each thread
using Pair = std::pair<double, double>;

bool positive(double value) {
    return value > 0 && std::isfinite(value);
}

Range checked_range(Pair range, double period) {
    require(positive(range.second - range.first) && range.second - range.first <= period * (1 + 1e-9) &&
                std::abs(range.first) <= 1e3 * period,
            "a range must not be empty, nor wider than what the grid can tell apart");
    return {range.first, range.second};
}

std::unique_ptr<Bound> make_estimator(std::vector<int> subcarriers, double symbol_time, double symbol_period,
                                      std::vector<Sample> response, Pair delay_range, Pair doppler_range,
                                      int paths, int max_paths, double false_alarm, double dynamic_range,
                                      std::optional<std::array<double, 4>> radio, int threads) {
    require(threads >= 1 && threads <= 64, "threads must be from 1 to 64");
    require(!subcarriers.empty(), "there must be a subcarrier");
    for (int k : subcarriers)
        require(k >= -65536 && k <= 65536, "subcarriers must be from -65536 to 65536");
    require(response.empty() || response.size() == subcarriers.size(),
            "response must have a value a subcarrier");
    require(positive(symbol_time) && positive(symbol_period),
            "the symbol's time and period must be positive");
    require(paths >= 0 && paths <= kMostPaths && max_paths >= 1 && max_paths <= kMostPaths,
            "at most 32 paths");
    require(false_alarm > 0 && false_alarm < 1 && dynamic_range >= 1,
            "false_alarm or dynamic_range is out of range");
    EstimatorSettings settings{std::move(subcarriers),
                               symbol_time,
                               symbol_period,
                               std::move(response),
                               checked_range(delay_range, symbol_time),
                               checked_range(doppler_range, 1 / symbol_period),
                               paths,
                               max_paths,
                               false_alarm,
                               dynamic_range,
                               std::nullopt};
    if (radio) {
        for (double value : *radio)
            require(positive(value), "the radio errors' sizes must be positive");
        settings.radio = {(*radio)[0], (*radio)[1], (*radio)[2], (*radio)[3]};
    }
    auto made = std::make_unique<Bound>();
    made->kernel.assign(threads, JointEstimator(settings));
    return made;
}

using Job = std::tuple<Samples, Samples, double, double, std::optional<double>>; // Y, X, carrier, lead, clock

// For each job: (paths, noise, signal, unexplained, clock, H, cleaned Y or None). A path is a tuple in the
// order of EstimatedPath.
py::list estimate_many(Bound& self, const std::vector<Job>& jobs, bool with_cleaned) {
    const int columns = self.kernel[0].columns();
    size_t cells = 0;
    std::vector<Samples> channels, cleaned;
    for (const auto& [received, sent, carrier, lead, clock] : jobs) {
        const py::ssize_t rows = rows_of(received, columns, "Y");
        require(rows_of(sent, columns, "X") == rows, "Y and X must have as many rows");
        require(rows >= 1 && rows * columns <= kMostCells, "Y must have from one row to 2^24 cells");
        require(std::abs(carrier) < 1e9 && std::abs(lead) < 1 && std::abs(clock.value_or(0)) < 1,
                "a frame's carrier, lead or clock is out of range");
        cells += rows * columns;
        channels.push_back(make_rows(rows, columns));
        if (with_cleaned)
            cleaned.push_back(make_rows(rows, columns));
    }
    std::vector<Estimate> estimates(jobs.size());
    self.run([&](std::vector<JointEstimator>& workers) {
        share_out(jobs.size(), workers, cells / kCellsWorthAThread, [&](JointEstimator& worker, size_t i) {
            const auto& [received, sent, carrier, lead, clock] = jobs[i];
            estimates[i] = worker.estimate({received.data(), sent.data(), int(received.shape(0))},
                                           {carrier, lead, clock}, channels[i].mutable_data(),
                                           with_cleaned ? cleaned[i].mutable_data() : nullptr);
        });
    });

    py::list out;
    for (size_t i = 0; i < jobs.size(); ++i) {
        const Estimate& estimate = estimates[i];
        py::list paths;
        for (const EstimatedPath& path : estimate.paths)
            paths.append(py::make_tuple(path.delay, path.doppler, path.gain, path.delay_std, path.doppler_std,
                                        path.relative_delay_std, path.relative_doppler_std));
        out.append(py::make_tuple(paths, estimate.noise, estimate.signal, estimate.unexplained,
                                  estimate.clock, channels[i],
                                  with_cleaned ? py::object(cleaned[i]) : py::none()));
    }
    return out;
}

// ([(track, age, delay, doppler, power), ...], ended tracks, next track). Too brief to release the GIL for.
py::tuple update_tracks(TrackSet& self, double time, double carrier, double max_age,
                        const std::vector<std::array<double, 5>>& paths, long next_track) {
    require(std::abs(time) < 1e15 && carrier >= 1e3 && positive(max_age),
            "time, carrier or max_age is out of range");
    require(paths.size() <= 2 * kMostPaths, "a frame has too many paths to track");
    std::vector<Sighting> sightings;
    for (const auto& [delay, doppler, power, delay_std, doppler_std] : paths) {
        require(std::abs(delay) < 1e12 && std::abs(doppler) < 1e12 && std::abs(power) < 1e4 &&
                    delay_std >= 0 && doppler_std >= 0,
                "a path holds NaN or an impossible value");
        sightings.push_back({delay, doppler, power, delay_std, doppler_std});
    }
    std::vector<long> ended;
    py::list tracked;
    for (const TrackedPath& path : self.update(time, carrier, max_age, sightings, next_track, ended))
        tracked.append(py::make_tuple(path.track, path.age, path.delay, path.doppler, path.power));
    return py::make_tuple(tracked, ended, next_track);
}

} // namespace

void bind_estimation(py::module_& module) {
    py::class_<TrackSet>(module, "TrackSet", py::module_local()).def(py::init()).def("update", update_tracks);
    py::class_<Bound>(module, "JointEstimator", py::module_local())
        .def(py::init(&make_estimator))
        .def("estimate", estimate_many)
        .def_property_readonly("evaluations", [](Bound& self) { return self.kernel[0].evaluations(); });
}

} // namespace gr::multipath
