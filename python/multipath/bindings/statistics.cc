// Reads stored records into the kernels that analyse them. A day has a million, so Python cannot.
#include "named.h"

#include <gnuradio/multipath/statistics/alignment.h>
#include <gnuradio/multipath/statistics/window.h>

namespace gr::multipath {
namespace {

using namespace statistics;

constexpr double kLargest =
    1e15; // No measurement comes near this, and its square is still far from overflow.
constexpr size_t kMostComponents = 4096; // A fit has 48 at most, and a simulation's truth some hundreds.

// NaN for None, and nothing for what is no usable number.
std::optional<double> number_of(PyObject* value) {
    if (!value || value == Py_None)
        return NAN;
    const double number = PyFloat_CheckExact(value) ? PyFloat_AS_DOUBLE(value) : PyFloat_AsDouble(value);
    if (number == -1 && PyErr_Occurred()) {
        PyErr_Clear();
        return std::nullopt;
    }
    return std::abs(number) < kLargest ? std::optional(number) : std::nullopt;
}

py::tuple numbers_of(const py::dict& record, const py::tuple& names) {
    py::tuple numbers(names.size());
    for (size_t index = 0; index < names.size(); ++index) {
        PyObject* name = PyTuple_GET_ITEM(names.ptr(), index);
        const auto number = number_of(PyDict_GetItem(record.ptr(), name));
        if (!number)
            throw py::value_error("`" + std::string(py::str(name)) + "` is not a usable number");
        PyTuple_SET_ITEM(numbers.ptr(), index, py::float_(*number).release().ptr());
    }
    return numbers;
}

// Its values are NaN where the record does not know them.
Component component_of(py::handle entry, const char* list, size_t index) {
    const auto refuse = [&](const char* what) {
        return py::value_error("entry " + std::to_string(index + 1) + " of `" + list + "` " + what);
    };
    if (!PyDict_Check(entry.ptr()))
        throw refuse("must be an object with `delay_ns`, `doppler_hz` and `gain`");
    const auto dict = py::reinterpret_borrow<py::dict>(entry);
    const auto delay = number_of(given(dict, "delay_ns").ptr()),
               doppler = number_of(given(dict, "doppler_hz").ptr());
    if (!delay || !doppler)
        throw refuse(delay ? "needs a number as its `doppler_hz`" : "needs a number as its `delay_ns`");
    std::optional<double> parts[2] = {NAN, NAN};
    if (const py::handle gain = given(dict, "gain")) {
        const bool is_pair = PySequence_Check(gain.ptr()) && py::len(gain) == 2;
        for (int part = 0; part < 2; ++part)
            parts[part] = is_pair
                              ? number_of(py::object(py::reinterpret_borrow<py::sequence>(gain)[part]).ptr())
                              : std::nullopt;
    }
    if (!parts[0] || !parts[1])
        throw refuse("needs a `gain` of two numbers, [re, im]");
    return {*delay * 1e-9, *doppler, {*parts[0], *parts[1]}};
}

// None if the record has no paths, or does not know one of the values.
std::optional<Channel> channel_of(const py::dict& record, int rows, const Band& band) {
    require(rows > 0, "a frame has at least one row");
    std::vector<Component> components;
    int paths = 0;
    for (const char* name : {"paths", "scatter"}) {
        paths = int(components.size());
        const py::handle list = given(record, name);
        if (list && !PyList_Check(list.ptr()) && !PyTuple_Check(list.ptr()))
            throw py::value_error("`" + std::string(name) + "` must be a list");
        for (py::ssize_t index = 0; list && index < PySequence_Fast_GET_SIZE(list.ptr()); ++index) {
            const auto entry =
                py::reinterpret_borrow<py::object>(PySequence_Fast_GET_ITEM(list.ptr(), index));
            components.push_back(component_of(entry, name, index));
        }
    }
    require(components.size() <= kMostComponents, "it has too many paths and entries of scatter");
    require(paths || components.empty(), "`scatter` needs a path, since it is relative to the first");
    double strongest = 0;
    for (const Component& each : components) {
        if (std::isnan(each.delay + each.doppler + std::norm(each.gain)))
            return std::nullopt;
        strongest = std::max(strongest, std::norm(each.gain));
    }
    if (strongest * kLargest * kLargest < 1)
        return std::nullopt;
    return Channel(std::move(components), paths, rows, band);
}

template <typename Value> py::array_t<Value> column(const Channel& channel, Value Component::*member) {
    py::array_t<Value> values(channel.components.size());
    for (size_t index = 0; index < channel.components.size(); ++index)
        values.mutable_data()[index] = channel.components[index].*member;
    return values;
}

template <size_t kBins> py::array_t<double> shares(const std::array<float, kBins>& profile) {
    py::array_t<double> values(kBins);
    std::copy(profile.begin(), profile.end(), values.mutable_data());
    return values;
}

void check_frames(const std::vector<Channel>& channels, const std::vector<double>& values) {
    require(!channels.empty() && channels.size() == values.size(),
            "each of one or more channels needs a value");
}

void bind_channel(py::module_& module) {
    py::class_<Band>(module, "Band", py::module_local())
        .def(py::init([](int lowest, int span, double symbol_time, double symbol_period) {
            require(span > 0 && symbol_time > 0 && symbol_period > 0, "the grid is empty");
            return Band{lowest, span, symbol_time, symbol_period};
        }))
        .def_readonly("symbol_time", &Band::symbol_time)
        .def_readonly("symbol_period", &Band::symbol_period)
        .def_property_readonly("delay_cell", &Band::delay_cell);
    py::class_<Channel>(module, "Channel", py::module_local())
        .def_property_readonly("delay", [](const Channel& self) { return column(self, &Component::delay); })
        .def_property_readonly("doppler",
                               [](const Channel& self) { return column(self, &Component::doppler); })
        .def_property_readonly("gain", [](const Channel& self) { return column(self, &Component::gain); })
        .def_property_readonly("powers", [](const Channel& self) { return column(self, &Component::power); })
        .def_readonly("power", &Channel::power)
        .def_readonly("paths", &Channel::paths)
        .def_readonly("rows", &Channel::rows)
        .def_readonly("band", &Channel::band)
        .def_property_readonly("duration", &Channel::duration)
        .def_property_readonly("spreads", [](const Channel& self) {
            return std::pair(1e9 * std::sqrt(self.delay.variance), std::sqrt(self.doppler.variance));
        });
    module.def("channel_of", channel_of);
    module.def("aligned", [](std::vector<Channel> channels, const std::vector<double>& cfo) {
        check_frames(channels, cfo);
        align(channels, cfo);
        return channels;
    });
    module.def("levelled", [](std::vector<Channel> channels, const std::vector<double>& times) {
        check_frames(channels, times);
        const std::vector<double> levels = local_mean_power(channels, times);
        for (size_t index = 0; index < levels.size(); ++index)
            channels[index].scale(1 / std::sqrt(levels[index]));
        return channels;
    });
}

} // namespace

void bind_statistics(py::module_& module) {
    module.def("numbers_of", numbers_of);
    bind_channel(module);
    module.attr("DELAY_BINS") = std::pair(kFirstDelayBin, kDelayBins);
    module.attr("DOPPLER_BINS") = std::tuple(kFirstDopplerBin, kDopplerBins, kDopplerBinsPerSymbolRate);
    py::class_<Window>(module, "Window", py::module_local())
        .def(py::init([](std::vector<Channel> channels, const std::vector<double>& times,
                         const std::vector<double>& cfo) {
            check_frames(channels, times), check_frames(channels, cfo);
            return Window(std::move(channels), times, cfo);
        }))
        .def_property_readonly("moments",
                               [](const Window& self) {
                                   return std::tuple(1e9 * self.delay.mean,
                                                     1e9 * std::sqrt(self.delay.variance), self.doppler.mean,
                                                     std::sqrt(self.doppler.variance));
                               })
        .def_property_readonly("fading",
                               [](const Window& self) {
                                   const Fading& fading = self.fading;
                                   return std::tuple(fading.steady_square, fading.diversity, fading.log_ratio,
                                                     fading.correlation);
                               })
        .def_readonly("unresolved", &Window::unresolved)
        .def_readonly("doppler_cell", &Window::doppler_cell)
        .def_readonly("coherence_time", &Window::coherence_time)
        .def_readonly("coherence_bandwidth", &Window::coherence_bandwidth)
        .def_property_readonly("delay_profile", [](const Window& self) { return shares(self.delay_profile); })
        .def_property_readonly("doppler_spectrum",
                               [](const Window& self) { return shares(self.doppler_spectrum); });
    py::class_<Region>(module, "Region", py::module_local())
        .def(py::init())
        .def("takes", [](Region& self, const Window& window) { return self.takes(window.signature); });
}

} // namespace gr::multipath
