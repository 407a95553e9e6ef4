#include "entries.h"

#include <gnuradio/multipath/tracking/tracks.h>

namespace gr::multipath {
namespace {

constexpr size_t kMostPaths = 64; // twice what a frame can list

std::optional<Direction> direction_of(const py::dict& path) {
    if (!given(path, "angle_deg"))
        return std::nullopt;
    const double angle = item<double>(path, "angle_deg") * kPi / 180,
                 deviation = item<double>(path, "angle_std_deg") * kPi / 180;
    require(std::abs(angle) < 2 && deviation >= 0, "a path holds NaN or an impossible angle");
    // The second term is what remains at the ends of the line, where the sine is flat.
    return Direction{std::sin(angle), std::pow(std::cos(angle) * deviation + 2 * deviation * deviation, 2)};
}

// The sum of the squares of a number, or of lists of them.
double sum_of_squares(py::handle value, int depth = 0) {
    if (PyFloat_CheckExact(value.ptr()))
        return std::pow(PyFloat_AS_DOUBLE(value.ptr()), 2);
    const auto held = py::reinterpret_borrow<py::object>(value);
    if (!PySequence_Check(value.ptr()))
        return std::pow(double(py::float_(held)), 2);
    require(depth < 2, "a gain must be a pair of numbers");
    double total = 0;
    for (py::handle part : py::list(held))
        total += sum_of_squares(part, depth + 1);
    return total;
}

// On all antennas together.
double power_of(const py::dict& path) {
    if (const py::handle gains = given(path, "gains"); gains && py::len(gains))
        return sum_of_squares(gains);
    const py::handle gain = given(path, "gain");
    return gain ? sum_of_squares(gain) : 1;
}

double deviation_of(const py::dict& path, const char* name) {
    if (!given(path, name))
        return NAN;
    const double deviation = item<double>(path, name);
    require(deviation >= 0, "a path holds NaN or an impossible value");
    return deviation;
}

std::vector<Sighting> sightings_of(const std::vector<py::dict>& paths) {
    require(paths.size() <= kMostPaths, "a frame has too many paths to track");
    // Absolute power tells which path is left when the others vanish.
    double strongest = 1e-200;
    for (const py::dict& path : paths)
        strongest = std::max(strongest, power_of(path));
    const double level_db = 10 * std::log10(strongest);
    std::vector<Sighting> sightings;
    sightings.reserve(paths.size());
    for (const py::dict& path : paths) {
        const Sighting seen{item<double>(path, "delay_ns"),
                            item<double>(path, "doppler_hz"),
                            item<double>(path, "power_db") + level_db,
                            deviation_of(path, "delay_std_ns"),
                            deviation_of(path, "doppler_std_hz"),
                            direction_of(path)};
        require(std::abs(seen.delay) < 1e12 && std::abs(seen.doppler) < 1e12 && std::abs(seen.power) < 1e4,
                "a path holds NaN or an impossible value");
        sightings.push_back(seen);
    }
    return sightings;
}

// Takes the paths of a record. Returns copies of them with the tracker's fields, the tracks that have ended,
// and the next free track number. It is too brief to release the GIL for.
py::tuple update(TrackSet& self, double time, double carrier, double max_age,
                 const std::vector<py::dict>& paths, std::optional<double> cfo, long next_track,
                 const py::dict& digits) {
    require(std::abs(time) < 1e15 && carrier >= 1e3 && max_age > 0 && std::isfinite(max_age),
            "time, carrier or max_age is out of range");
    require(std::abs(cfo.value_or(0)) < 1e12, "cfo_hz is NaN or out of range");
    const Field track("track", digits), age("track_age", digits), delay("smoothed_delay_ns", digits),
        doppler("smoothed_doppler_hz", digits), power("smoothed_power_db", digits);
    std::vector<long> ended;
    py::list followed;
    auto next = paths.begin();
    for (const TrackedPath& path :
         self.update(time, carrier, max_age, cfo, sightings_of(paths), next_track, ended)) {
        const py::dict entry = copy_of(*next++);
        track.put(entry, path.track), age.put(entry, path.age);
        delay.put(entry, path.delay), doppler.put(entry, path.doppler), power.put(entry, path.power);
        followed.append(entry);
    }
    return py::make_tuple(followed, ended, next_track);
}

} // namespace

void bind_tracks(py::module_& module) {
    py::class_<TrackSet>(module, "TrackSet", py::module_local()).def(py::init()).def("update", update);
}

} // namespace gr::multipath
