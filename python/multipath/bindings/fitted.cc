#include "fitted.h"
#include "entries.h"

#include <gnuradio/multipath/fit/ghosts.h>
#include <gnuradio/multipath/fit/power.h>
#include <gnuradio/multipath/fit/response.h>

namespace gr::multipath {
namespace {

// The names are those of Wave and FittedPath in estimation/joint.py.
Named named_wave(const Wave& wave, int antennas) {
    Named named;
    named.set("delay", wave.delay).set("doppler", wave.doppler).set("gain", wave.gains[0]);
    if (antennas > 1)
        named.set("gains", std::vector(wave.gains.begin(), wave.gains.begin() + antennas));
    return named;
}

py::list named_scatter(const Fitted& fit) {
    py::list named;
    for (const Wave& wave : fit.scatter)
        named.append(named_wave(wave, fit.antennas).dict);
    return named;
}

py::list named_paths(const Fitted& fit) {
    py::list named;
    for (const EstimatedPath& path : fit.paths)
        named.append(named_wave(path, fit.antennas)
                         .set("delay_std", path.delay_std)
                         .set("doppler_std", path.doppler_std)
                         .set("relative_delay_std", path.relative_delay_std)
                         .set("relative_doppler_std", path.relative_doppler_std)
                         .dict);
    return named;
}

py::list phase_steps(const Fitted& fit) {
    py::list steps;
    for (const EstimatedPath& path : fit.paths) {
        const auto& wave = path.plane_wave;
        steps.append(wave ? py::object(py::make_tuple(wave->phase_step, wave->phase_step_std)) : py::none());
    }
    return steps;
}

Wave wave_from(const py::dict& named) {
    return {item<double>(named, "delay"), item<double>(named, "doppler"), {item<Complex>(named, "gain")}};
}

// For the methods in Python, which have one antenna and no radio errors. An unknown deviation is NaN.
Fitted from_waves(const std::vector<py::dict>& paths, const std::vector<py::dict>& scatter, double noise,
                  double signal, py::object channel) {
    Fitted fit{{{}, {}, noise, signal, noise}, 1, std::move(channel), py::none()};
    for (const py::dict& path : paths) {
        const auto number = [&](const char* name) { return item<double>(path, name); };
        fit.paths.push_back({wave_from(path), number("delay_std"), number("doppler_std"),
                             number("relative_delay_std"), number("relative_doppler_std"), std::nullopt});
    }
    for (const py::dict& wave : scatter)
        fit.scatter.push_back(wave_from(wave));
    return fit;
}

double decibels(double ratio) {
    return 10 * std::log10(ratio);
}

std::optional<double> scatter_db(const Powers& powers) {
    return powers.scatter_share > 0 ? std::optional(decibels(powers.scatter_share)) : std::nullopt;
}

std::optional<double> if_known(double value) {
    return std::isnan(value) ? std::nullopt : std::optional(value);
}

// Writes entries of `paths` or of `scatter`, relative to the first path.
class EntryWriter {
public:
    EntryWriter(const Fitted& fit, const py::dict& digits)
        : fit_(fit), delay_("delay_ns", digits), doppler_("doppler_hz", digits), gain_("gain", digits),
          gains_("gains", digits) {}

    void put_place(const py::dict& entry, const Wave& wave) const {
        delay_.put(entry, (wave.delay - fit_.paths[0].delay) * 1e9);
        doppler_.put(entry, wave.doppler - fit_.paths[0].doppler);
    }
    void put_gain(const py::dict& entry, const Wave& wave) const { gain_.put(entry, wave.gains[0]); }
    void put_gains(const py::dict& entry, const Wave& wave) const {
        if (fit_.antennas == 1)
            return;
        py::list each;
        for (int m = 0; m < fit_.antennas; ++m)
            each.append(gains_.value_of(wave.gains[m]));
        gains_.put(entry, each);
    }

private:
    const Fitted& fit_;
    Field delay_, doppler_, gain_, gains_;
};

py::list path_entries(const Fitted& fit, const py::dict& digits) {
    const EntryWriter writer(fit, digits);
    const Field power("power_db", digits), delay_std("delay_std_ns", digits),
        doppler_std("doppler_std_hz", digits), track("track", digits);
    double strongest = 0;
    for (const Wave& path : fit.paths)
        strongest = std::max(strongest, power_of(path));
    py::list entries;
    for (const EstimatedPath& path : fit.paths) {
        const py::dict entry;
        writer.put_place(entry, path);
        power.put(entry, decibels(power_of(path) / strongest));
        writer.put_gain(entry, path);
        delay_std.put(entry, if_known(path.relative_delay_std * 1e9));
        doppler_std.put(entry, if_known(path.relative_doppler_std));
        track.put(entry, py::none());
        writer.put_gains(entry, path);
        entries.append(entry);
    }
    return entries;
}

void with_ghosts(Fitted& fit, const std::vector<double>& delays, const std::vector<Complex>& taps,
                 double cells) {
    require(!taps.empty() && delays.size() == taps.size(), "each tap must have a delay");
    add_ghosts(delays, taps, cells, fit);
}

// See add_fit in estimation/describe.py.
void describe(const Fitted& fit, const py::dict& record, double occupancy, const py::dict& digits) {
    if (fit.paths.empty())
        return;
    const auto put = [&](const char* name, const auto& value) { Field(name, digits).put(record, value); };
    put("paths", path_entries(fit, item<py::dict>(digits, "paths")));
    const EntryWriter writer(fit, item<py::dict>(digits, "scatter"));
    py::list scatter;
    for (const Wave& wave : fit.scatter) {
        const py::dict entry;
        writer.put_place(entry, wave), writer.put_gain(entry, wave), writer.put_gains(entry, wave);
        scatter.append(entry);
    }
    put("scatter", scatter);
    put("snr_db", decibels(occupancy * fit.signal / (fit.noise + 1e-12 * fit.signal)));
    put("cfo_hz", item<std::optional<double>>(record, "cfo_hz").value_or(0) + fit.paths[0].doppler);
    put("residual_db", decibels(fit.unexplained / fit.signal + 1e-12));
    const Powers powers = powers_of(fit);
    put("delay_spread_ns", powers.delay_spread * 1e9), put("doppler_spread_hz", powers.doppler_spread);
    put("scatter_db", scatter_db(powers));
    put("first_delay_ns", fit.paths[0].delay * 1e9);
    if (fit.clock)
        put("clock_ppm", *fit.clock * 1e6);
    if (fit.notch) {
        const py::dict notch, of_notch = item<py::dict>(digits, "dc_notch");
        Field("subcarriers", of_notch).put(notch, long(fit.notch->subcarriers));
        Field("gain_db", of_notch).put(notch, decibels(fit.notch->gain + 1e-12));
        put("dc_notch", notch);
    }
    const auto put_range = [&](const char* name, const char* low, const char* high, Range range,
                               double unit) {
        const py::dict limits, of_range = item<py::dict>(digits, name);
        Field(low, of_range).put(limits, range.low / unit),
            Field(high, of_range).put(limits, range.high / unit);
        put(name, limits);
    };
    if (fit.needed_delays)
        put_range("needed_delay_range", "low_ns", "high_ns", *fit.needed_delays, 1e-9);
    if (fit.needed_dopplers)
        put_range("needed_doppler_range", "low_hz", "high_hz", *fit.needed_dopplers, 1);
}

using Complexes = py::array_t<Complex, py::array::c_style | py::array::forcecast>;

Channel channel_from(const Complexes& values, py::ssize_t columns) {
    require(values.ndim() == 2 && values.shape(0) > 0 && values.shape(1) == columns,
            "a table has the wrong shape");
    return Eigen::Map<const Channel>(values.data(), values.shape(0), columns);
}

// The matrix of each frame, with its gradient as a last column. terms: one in each row.
py::array_t<double> equations_of(const std::vector<const Fitted*>& fits,
                                 const std::vector<Complexes>& channels,
                                 const std::vector<double>& frequencies, double symbol_period,
                                 const Complexes& response, const Complexes& terms) {
    const py::ssize_t columns = py::ssize_t(frequencies.size());
    require(columns > 0 && response.size() == columns && fits.size() == channels.size(),
            "each subcarrier needs a response, and each fit a channel");
    const ResponseBasis basis{Eigen::Map<const Eigen::VectorXd>(frequencies.data(), columns), symbol_period,
                              Eigen::Map<const Eigen::VectorXcd>(response.data(), columns),
                              channel_from(terms, columns).transpose()};
    const py::ssize_t count = terms.shape(0);
    py::array_t<double> all({py::ssize_t(fits.size()), count, count + 1});
    for (size_t i = 0; i < fits.size(); ++i) {
        require(fits[i] && !fits[i]->channel.is_none(), "a fit lacks its channel");
        const Channel given = channel_from(channels[i], columns),
                      fitted = channel_from(fits[i]->channel.cast<Complexes>(), columns);
        require(given.rows() == fitted.rows(), "a channel must have the shape of its fit");
        std::vector<Wave> waves(fits[i]->paths.begin(), fits[i]->paths.end());
        waves.insert(waves.end(), fits[i]->scatter.begin(), fits[i]->scatter.end());
        Eigen::Map<Eigen::MatrixXd> own(all.mutable_data(i), count + 1, count);
        const py::gil_scoped_release release;
        own = response_equations(basis, given, fitted, waves).transpose();
    }
    return all;
}

} // namespace

void bind_fitted(py::module_& module) {
    module.def("response_equations", equations_of);
    py::class_<Fitted>(module, "Fitted", py::module_local())
        .def(py::init(&from_waves))
        .def_property_readonly("paths", named_paths)
        .def_property_readonly("scatter", named_scatter)
        .def_property_readonly("phase_steps", phase_steps)
        .def_property_readonly("scatter_db", [](const Fitted& fit) { return scatter_db(powers_of(fit)); })
        .def_readonly("noise", &Fitted::noise)
        .def_readonly("signal", &Fitted::signal)
        .def_readonly("unexplained", &Fitted::unexplained)
        .def_readonly("clock", &Fitted::clock)
        .def_readonly("coefficients", &Fitted::coefficients)
        .def_readonly("skews", &Fitted::skews)
        .def_readonly("channel", &Fitted::channel)
        .def_readonly("cleaned", &Fitted::cleaned)
        .def("add_ghosts", with_ghosts)
        .def("describe", describe);
}

} // namespace gr::multipath
