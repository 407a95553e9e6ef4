#include "fitted.h"
#include "named.h"

#include <gnuradio/multipath/fit/examine.h>
#include <gnuradio/multipath/fit/joint_estimator.h>
#include <gnuradio/multipath/numeric/crew.h>

#include <atomic>
#include <deque>

namespace gr::multipath {
namespace {

constexpr int kMostPaths = 32;
constexpr size_t kCellsWorthAThread = 1024; // they take several times as long as waking one
constexpr py::ssize_t kMostCells = 1 << 24;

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

struct Job {
    Samples received, sent;
    FrameHints hints;
    std::vector<Sample> response{}, antenna_responses{};
    Modes modes{};
    std::vector<float> trust{};

    int antennas() const { return received.ndim() == 3 ? int(received.shape(0)) : 1; }
    FrameView view() const {
        return {received.data(),   sent.data(), int(sent.shape(0)),
                antennas(),        response,    modes,
                antenna_responses, {},          trust.empty() ? nullptr : trust.data()};
    }
    Sample* make_like_received(py::object& array) const {
        Samples made(std::vector(received.shape(), received.shape() + received.ndim()));
        array = made;
        return made.mutable_data();
    }
};

// Reads a Job of estimation/joint.py.
Job read_job(py::handle job, int columns) {
    Job read{job.attr(key_of("Y")).cast<Samples>(),
             job.attr(key_of("X")).cast<Samples>(),
             {job.attr(key_of("carrier")).cast<double>(),
              job.attr(key_of("lead")).cast<std::optional<double>>(),
              job.attr(key_of("clock")).cast<std::optional<double>>(),
              job.attr(key_of("response_error")).cast<double>(), job.attr(key_of("may_widen")).cast<bool>()}};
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
    require(read.hints.response_error >= 0, "response_error must not be negative");
    if (const py::object value = job.attr(key_of("response")); !value.is_none()) {
        const Samples response = value.cast<Samples>();
        require(response.ndim() == 1 && response.size() == columns,
                "response must have a value a subcarrier");
        read.response.assign(response.data(), response.data() + columns);
    }
    if (const py::object value = job.attr(key_of("antenna_responses")); !value.is_none()) {
        const Samples responses = value.cast<Samples>();
        require(rows_of(responses, columns, "antenna_responses") == read.antennas(),
                "antenna_responses must have a row for each antenna");
        read.antenna_responses.assign(responses.data(), responses.data() + responses.size());
    }
    if (const py::object value = job.attr(key_of("modes")); !value.is_none()) {
        const Samples modes = value.cast<Samples>();
        for (py::ssize_t n = 0; n < rows_of(modes, columns, "modes"); ++n)
            read.modes.emplace_back(modes.data(n), modes.data(n) + columns);
    }
    if (const py::object value = job.attr(key_of("trust")); !value.is_none()) {
        const auto trust = value.cast<py::array_t<float, py::array::c_style | py::array::forcecast>>();
        read.trust.assign(trust.data(), trust.data() + trust.size());
        require(trust.size() == rows * columns &&
                    std::all_of(read.trust.begin(), read.trust.end(),
                                [](float each) { return each > 1e-9f && each < 1e9f; }),
                "trust must have a value from 1e-9 to 1e9 for each cell of X");
    }
    return read;
}

// A job, and the place for its result.
struct Slot {
    void estimate_with(JointEstimator& estimator) noexcept {
        try {
            estimate = estimator.estimate(job.view(), job.hints, channel_data, cleaned_data);
        } catch (...) {
            error = std::current_exception();
        }
        is_done = true;
    }

    Job job;
    py::object channel = py::none(), cleaned = py::none();
    Sample *channel_data = nullptr, *cleaned_data = nullptr;
    Estimate estimate{};
    std::exception_ptr error{};
    std::atomic<bool> is_done = false;
};

// Fits jobs in the order in which they come. Helpers go on with them between the calls, and the caller joins
// in whenever it waits. Only one thread at a time may use it.
class FitQueue {
public:
    FitQueue(const EstimatorSettings& settings, int threads) : workers_(threads, JointEstimator(settings)) {}
    ~FitQueue() { crew_.finish(); }

    void add(const py::iterable& jobs, bool with_channel, bool with_cleaned) {
        const Turn turn = take_turn();
        for (py::handle job : jobs) {
            Slot* slot = slots_.emplace_back(new Slot{read_job(job, workers_[0].columns())}).get();
            if (with_channel)
                slot->channel_data = slot->job.make_like_received(slot->channel);
            if (with_cleaned)
                slot->cleaned_data = slot->job.make_like_received(slot->cleaned);
            crew_.add([slot, this](size_t worker) { slot->estimate_with(workers_[worker]); },
                      std::min({workers_.size() - 1, slots_.size() - 1, cells_ / kCellsWorthAThread}));
            cells_ += slot->job.received.size();
        }
    }

    // Waits for the first `count` jobs, and returns their Fitted and those of any next ones that are done.
    py::list collect(size_t count) {
        const Turn turn = take_turn();
        require(count <= slots_.size(), "count must not exceed the jobs under way");
        {
            const py::gil_scoped_release release;
            for (size_t i = 0; i < count; ++i)
                while (!slots_[i]->is_done)
                    if (!crew_.work_on_one())
                        crew_.finish();
        }
        py::list fits;
        for (; !slots_.empty() && slots_[0]->is_done; slots_.pop_front()) {
            Slot& slot = *slots_[0];
            if (slot.error)
                std::rethrow_exception(slot.error);
            fits.append(Fitted{std::move(slot.estimate), slot.job.antennas(), slot.channel, slot.cleaned});
            cells_ -= slot.job.received.size();
        }
        return fits;
    }

    // Drops all jobs. Nothing reads their arrays afterwards.
    void clear() {
        const Turn turn = take_turn();
        {
            const py::gil_scoped_release release;
            crew_.finish();
        }
        slots_.clear(), cells_ = 0;
    }

    long evaluations() const { return workers_[0].evaluations(); }

private:
    using Turn = std::unique_lock<std::mutex>;
    Turn take_turn() {
        Turn turn(mutex_, std::try_to_lock);
        if (!turn)
            throw std::runtime_error("an estimator must not be used by two threads at once");
        return turn;
    }

    std::vector<JointEstimator> workers_; // one for each thread
    std::deque<std::unique_ptr<Slot>> slots_;
    size_t cells_ = 0;
    Crew crew_;
    std::mutex mutex_;
};

std::unique_ptr<FitQueue> make_estimator(std::vector<int> subcarriers, double symbol_time,
                                         double symbol_period, const py::dict& values, int threads) {
    require(threads >= 1 && threads <= 64, "threads must be from 1 to 64");
    NamedSettings named;
    collect(values, "", named);
    const EstimatorSettings settings{std::move(subcarriers), symbol_time, symbol_period, std::move(named)};
    check(settings);
    return std::make_unique<FitQueue>(settings, threads);
}

// For the tests: see fit/examine.h. The model and the prior have the names of their structs' members.
py::dict examine_model(py::handle frame, const std::vector<int>& subcarriers, double fastest,
                       const py::dict& values, const py::dict& beliefs) {
    require(!subcarriers.empty() && positive(fastest), "there must be subcarriers and a Doppler range");
    const Job job = read_job(frame, int(subcarriers.size()));
    using Walk = std::vector<double>;
    Model model{{},
                item<double>(values, "clock"),
                item<Walk>(values, "phase"),
                item<Walk>(values, "level"),
                item<Walk>(values, "coefficients")};
    require(model.coefficients.size() == job.modes.size(), "each mode must have a coefficient");
    require(int(model.phase.size()) == job.view().rows && model.level.size() == model.phase.size(),
            "a walk must have a value for each row");
    for (const py::dict& each : item<std::vector<py::dict>>(values, "components")) {
        Component& component = model.components.emplace_back(
            Component{item<double>(each, "delay"), item<double>(each, "doppler")});
        const auto gains = item<std::vector<Complex>>(each, "gains");
        require(int(gains.size()) == job.antennas(), "a component must have a gain for each antenna");
        std::copy(gains.begin(), gains.end(), component.gains.begin());
        component.diffuse = item<bool>(each, "diffuse");
    }
    const auto belief = [&](const char* name) { return item<double>(beliefs, name); };
    const Prior prior{belief("floor"),
                      belief("least_variance"),
                      belief("diffuse_variance"),
                      {belief("phase_step"), belief("level_step")},
                      belief("clock_variance")};
    const Examined found = examine(job.view(), subcarriers, fastest, std::move(model), prior);
    return Named()
        .set("covariance", found.covariance)
        .set("nodes", found.nodes)
        .set("squared_error", found.squared_error)
        .set("cost", found.cost)
        .set("noise", found.noise)
        .set("gradient", found.gradient)
        .dict;
}

} // namespace

void bind_estimation(py::module_& module) {
    module.def("examine", examine_model);
    py::class_<FitQueue>(module, "JointEstimator", py::module_local())
        .def(py::init(&make_estimator), py::arg("subcarriers"), py::arg("symbol_time"),
             py::arg("symbol_period"), py::arg("settings"), py::arg("threads"))
        .def("add", &FitQueue::add)
        .def("collect", &FitQueue::collect)
        .def("clear", &FitQueue::clear)
        .def_property_readonly("evaluations", &FitQueue::evaluations);
}

} // namespace gr::multipath
