#include "named.h"

#include <gnuradio/multipath/crew.h>
#include <gnuradio/multipath/estimation/examine.h>
#include <gnuradio/multipath/estimation/joint_estimator.h>
#include <gnuradio/multipath/estimation/tracks.h>

namespace gr::multipath {
namespace {

constexpr int kMostPaths = 32;
constexpr size_t kCellsWorthAThread = 1024; // they take several times as long as waking one
constexpr size_t kFewestInPart = 4;         // a round number; each part wakes the tracker and the sink
constexpr py::ssize_t kMostCells = 1 << 24;

struct Bound : Locked<std::vector<JointEstimator>> { // one estimator for each thread
    Crew crew;
};

bool positive(double value) {
    return value > 0 && std::isfinite(value);
}

void check_range(Range range, double period) {
    require(positive(range.width()) && range.width() <= period * (1 + 1e-9) &&
                std::abs(range.low) <= 1e3 * period,
            "a range must not be empty, nor wider than what the grid can tell apart");
}

// FitSettings has checked the values for the user. These checks are those that keep the kernel safe.
void check(const EstimatorSettings& settings) {
    require(!settings.subcarriers.empty(), "there must be a subcarrier");
    for (int k : settings.subcarriers)
        require(k >= -65536 && k <= 65536, "subcarriers must be from -65536 to 65536");

    require(positive(settings.symbol_time) && positive(settings.symbol_period),
            "the symbol's time and period must be positive");
    check_range(settings.delay, settings.symbol_time);
    check_range(settings.doppler, 1 / settings.symbol_period);
    require(settings.paths >= 0 && settings.paths <= kMostPaths && settings.max_paths >= 1 &&
                settings.max_paths <= kMostPaths,
            "at most 32 paths");
    require(settings.false_alarm > 0 && settings.false_alarm < 1 && settings.dynamic_range >= 1,
            "false_alarm or dynamic_range is out of range");
    if (const auto& radio = settings.radio)
        require(positive(radio->phase_step) && positive(radio->level_step) &&
                    positive(radio->clock_deviation) && positive(radio->model_error),
                "the radio errors' sizes must be positive");
}

// Takes the numbers out of FitSettings.plain_on(). Text, such as the method, is of no use to the kernel.
void collect(const py::dict& settings, const std::string& prefix, NamedSettings& named) {
    for (const auto& [key, value] : settings) {
        const std::string name = prefix + key.cast<std::string>();
        if (py::isinstance<py::dict>(value))
            collect(value.cast<py::dict>(), name + ".", named);
        else if (value.is_none())
            named.values[name] = {};
        else if (py::isinstance<py::tuple>(value))
            named.values[name] = value.cast<std::vector<double>>();
        else if (!py::isinstance<py::str>(value))
            named.values[name] = {value.cast<double>()};
    }
}

std::unique_ptr<Bound> make_estimator(std::vector<int> subcarriers, double symbol_time, double symbol_period,
                                      const py::dict& values, int threads) {
    require(threads >= 1 && threads <= 64, "threads must be from 1 to 64");
    NamedSettings named;
    collect(values, "", named);
    const EstimatorSettings settings{std::move(subcarriers), symbol_time, symbol_period, std::move(named)};
    check(settings);
    auto made = std::make_unique<Bound>();
    made->kernel.assign(threads, JointEstimator(settings));
    return made;
}

struct Job {
    Samples received, sent;
    FrameHints hints;
    std::vector<Sample> response{}, antenna_responses{};
    Modes modes{};

    int antennas() const { return received.ndim() == 3 ? int(received.shape(0)) : 1; }
    FrameView view() const {
        return {received.data(), sent.data(), int(sent.shape(0)), antennas(),
                response,        modes,       antenna_responses};
    }
    Samples like_received() const {
        return Samples(std::vector(received.shape(), received.shape() + received.ndim()));
    }
};

// Reads a Job of estimation/joint.py.
Job read_job(py::handle job, int columns) {
    Job read{job.attr(key_of("Y")).cast<Samples>(),
             job.attr(key_of("X")).cast<Samples>(),
             {job.attr(key_of("carrier")).cast<double>(),
              job.attr(key_of("lead")).cast<std::optional<double>>(),
              job.attr(key_of("clock")).cast<std::optional<double>>()}};
    const py::ssize_t rows = rows_of(read.sent, columns, "X"), axes = read.received.ndim();
    require((axes == 2 || axes == 3) && read.received.shape(axes - 2) == rows &&
                read.received.shape(axes - 1) == columns,
            "Y must have the shape of X, or that shape for each antenna");
    require(read.antennas() >= 1 && read.antennas() <= kMostAntennas,
            "Y must have from one to four antennas");
    require(rows >= 1 && rows * columns <= kMostCells, "Y must have from one row to 2^24 cells");
    require(std::abs(read.hints.carrier) < 1e9 && std::abs(read.hints.lead.value_or(0)) < 1 &&
                std::abs(read.hints.clock.value_or(0)) < 1,
            "a frame's carrier, lead or clock is out of range");
    if (const py::object given = job.attr(key_of("response")); !given.is_none()) {
        const Samples response = given.cast<Samples>();
        require(response.ndim() == 1 && response.size() == columns,
                "response must have a value a subcarrier");
        read.response.assign(response.data(), response.data() + columns);
    }
    if (const py::object given = job.attr(key_of("antenna_responses")); !given.is_none()) {
        const Samples responses = given.cast<Samples>();
        require(rows_of(responses, columns, "antenna_responses") == read.antennas(),
                "antenna_responses must have a row for each antenna");
        read.antenna_responses.assign(responses.data(), responses.data() + responses.size());
    }
    if (const py::object given = job.attr(key_of("modes")); !given.is_none()) {
        const Samples modes = given.cast<Samples>();
        for (py::ssize_t n = 0; n < rows_of(modes, columns, "modes"); ++n)
            read.modes.emplace_back(modes.data(n), modes.data(n) + columns);
    }
    return read;
}

// The names are those of Wave and FittedPath in estimation/joint.py.
Named named_wave(const Wave& wave, int antennas) {
    Named named;
    named.set("delay", wave.delay).set("doppler", wave.doppler).set("gain", wave.gains[0]);
    if (antennas > 1)
        named.set("gains", std::vector(wave.gains.begin(), wave.gains.begin() + antennas));
    return named;
}

py::list named_scatter(const std::vector<Wave>& scatter, int antennas) {
    py::list named;
    for (const Wave& wave : scatter)
        named.append(named_wave(wave, antennas).dict);
    return named;
}

py::list named_paths(const std::vector<EstimatedPath>& paths, int antennas) {
    py::list named;
    for (const EstimatedPath& path : paths) {
        Named each = named_wave(path, antennas)
                         .set("delay_std", path.delay_std)
                         .set("doppler_std", path.doppler_std)
                         .set("relative_delay_std", path.relative_delay_std)
                         .set("relative_doppler_std", path.relative_doppler_std);
        if (const auto& wave = path.plane_wave)
            each.set("phase_step", wave->phase_step).set("phase_step_std", wave->phase_step_std);
        named.append(each.dict);
    }
    return named;
}

Named named_estimate(const Estimate& estimate, int antennas) {
    return Named()
        .set("paths", named_paths(estimate.paths, antennas))
        .set("scatter", named_scatter(estimate.scatter, antennas))
        .set("noise", estimate.noise)
        .set("signal", estimate.signal)
        .set("unexplained", estimate.unexplained)
        .set("clock", estimate.clock)
        .set("shares", estimate.shares);
}

// Calls `take` on this thread with lists of results, in the order of the jobs. Each is a dictionary with the
// members of Fitted in estimation/joint.py.
void estimate_many(Bound& self, const py::list& given, bool with_channel, bool with_cleaned,
                   const py::function& take) {
    const int columns = self.kernel[0].columns();
    size_t cells = 0;
    std::vector<Job> jobs;
    std::vector<Samples> channels, cleaned;
    for (py::handle job : given) {
        cells += jobs.emplace_back(read_job(job, columns)).received.size();
        if (with_channel)
            channels.push_back(jobs.back().like_received());
        if (with_cleaned)
            cleaned.push_back(jobs.back().like_received());
    }
    std::vector<Estimate> estimates(jobs.size());
    std::vector<std::atomic<bool>> is_done(jobs.size());
    size_t done = 0, taken = 0; // counts of jobs from the first
    const auto hand_over = [&] {
        py::list part;
        for (; taken < done; ++taken)
            part.append(named_estimate(estimates[taken], jobs[taken].antennas())
                            .set("channel", with_channel ? py::object(channels[taken]) : py::none())
                            .set("cleaned", with_cleaned ? py::object(cleaned[taken]) : py::none())
                            .dict);
        take(part);
    };
    self.run([&](std::vector<JointEstimator>& workers) {
        const size_t threads = std::min(workers.size(), cells / kCellsWorthAThread);
        self.crew.share_out(jobs.size(), threads, [&](size_t worker, size_t i) {
            estimates[i] = workers[worker].estimate(jobs[i].view(), jobs[i].hints,
                                                    with_channel ? channels[i].mutable_data() : nullptr,
                                                    with_cleaned ? cleaned[i].mutable_data() : nullptr);
            is_done[i] = true;
            if (worker || threads < 2)
                return;
            while (done < jobs.size() && is_done[done])
                ++done;
            // The parts shrink, so that little is left for Python when the other threads run out of jobs.
            if (done - taken >= std::max(kFewestInPart, (jobs.size() - done) / 2)) {
                const py::gil_scoped_acquire acquire;
                hand_over();
            }
        });
    });
    if (done = jobs.size(); taken < done)
        hand_over();
}

// For the tests: see estimation/examine.h. The model and the prior have the names of their structs' members.
py::dict examine_model(py::handle given, const std::vector<int>& subcarriers, double fastest,
                       const py::dict& values, const py::dict& beliefs) {
    require(!subcarriers.empty() && positive(fastest), "there must be subcarriers and a Doppler range");
    const Job job = read_job(given, int(subcarriers.size()));
    using Walk = std::vector<double>;
    Model model{{},
                item<double>(values, "clock"),
                item<Walk>(values, "phase"),
                item<Walk>(values, "level"),
                item<Walk>(values, "shares")};
    require(model.shares.size() == job.modes.size(), "each mode must have a share");
    require(int(model.phase.size()) == job.view().rows && model.level.size() == model.phase.size(),
            "a walk must have a value for each row");
    for (const py::dict& each : item<std::vector<py::dict>>(values, "components")) {
        Component& component = model.components.emplace_back(
            Component{item<double>(each, "delay"), item<double>(each, "doppler")});
        const auto gains = item<std::vector<Complex>>(each, "gains");
        require(int(gains.size()) == job.antennas(), "a component must have a gain for each antenna");
        std::copy(gains.begin(), gains.end(), component.gains.begin());
        component.faint = item<bool>(each, "faint");
    }
    const auto belief = [&](const char* name) { return item<double>(beliefs, name); };
    const Prior prior{belief("floor"),
                      belief("least_variance"),
                      belief("faint_variance"),
                      {belief("phase_step"), belief("level_step")},
                      belief("clock_variance")};
    const Examined found = examine(job.view(), subcarriers, fastest, std::move(model), prior);
    return Named()
        .set("nodes", found.nodes)
        .set("squared_error", found.squared_error)
        .set("cost", found.cost)
        .set("noise", found.noise)
        .set("gradient", found.gradient)
        .dict;
}

std::optional<Direction> direction_of(const py::dict& path) {
    if (!path.contains(key_of("angle_deg")) || path[key_of("angle_deg")].is_none())
        return std::nullopt;
    const double angle = item<double>(path, "angle_deg") * kPi / 180,
                 deviation = item<double>(path, "angle_std_deg") * kPi / 180;
    require(std::abs(angle) < 2 && deviation >= 0, "a path holds NaN or an impossible angle");
    // The second term is what remains at the ends of the line, where the sine is flat.
    return Direction{std::sin(angle), std::pow(std::cos(angle) * deviation + 2 * deviation * deviation, 2)};
}

// Takes the paths of a record, whose power_db is relative to level_db. Returns the tracker's fields for each
// path, the tracks that have ended, and the next free track number. It is too brief to release the GIL for.
py::dict update_tracks(TrackSet& self, double time, double carrier, double max_age,
                       const std::vector<py::dict>& paths, double level_db, long next_track,
                       const py::kwargs& keywords) {
    require(std::abs(time) < 1e15 && carrier >= 1e3 && positive(max_age),
            "time, carrier or max_age is out of range");
    require(paths.size() <= 2 * kMostPaths, "a frame has too many paths to track");
    const auto cfo =
        keywords.contains("cfo_hz") ? item<std::optional<double>>(keywords, "cfo_hz") : std::nullopt;
    require(std::abs(cfo.value_or(0)) < 1e12, "cfo_hz is NaN or out of range");
    std::vector<Sighting> sightings;
    for (const py::dict& path : paths) {
        const Sighting seen{item<double>(path, "delay_ns"),
                            item<double>(path, "doppler_hz"),
                            item<double>(path, "power_db") + level_db,
                            item<double>(path, "delay_std_ns"),
                            item<double>(path, "doppler_std_hz"),
                            direction_of(path)};
        require(std::abs(seen.delay) < 1e12 && std::abs(seen.doppler) < 1e12 && std::abs(seen.power) < 1e4 &&
                    seen.delay_std >= 0 && seen.doppler_std >= 0,
                "a path holds NaN or an impossible value");
        sightings.push_back(seen);
    }
    std::vector<long> ended;
    py::list tracked;
    for (const TrackedPath& path : self.update(time, carrier, max_age, cfo, sightings, next_track, ended))
        tracked.append(Named()
                           .set("track", path.track)
                           .set("track_age", path.age)
                           .set("smoothed_delay_ns", path.delay)
                           .set("smoothed_doppler_hz", path.doppler)
                           .set("smoothed_power_db", path.power)
                           .dict);
    return Named().set("paths", tracked).set("ended", ended).set("next_track", next_track).dict;
}

} // namespace

void bind_estimation(py::module_& module) {
    module.def("examine", examine_model);
    py::class_<TrackSet>(module, "TrackSet", py::module_local()).def(py::init()).def("update", update_tracks);
    py::class_<Bound>(module, "JointEstimator", py::module_local())
        .def(py::init(&make_estimator), py::arg("subcarriers"), py::arg("symbol_time"),
             py::arg("symbol_period"), py::arg("settings"), py::arg("threads"))
        .def("estimate", estimate_many)
        .def_property_readonly("evaluations", [](Bound& self) { return self.kernel[0].evaluations(); });
}

} // namespace gr::multipath
