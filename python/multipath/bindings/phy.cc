#include "bindings.h"

#include <gnuradio/multipath/phy/demodulator.h>
#include <gnuradio/multipath/phy/gain_step.h>
#include <gnuradio/multipath/phy/synchronizer.h>
#include <gnuradio/multipath/phy/viterbi.h>

#include <algorithm>

namespace gr::multipath {
namespace {

int checked_rows(int mcs, py::ssize_t length) {
    require(mcs >= 0 && mcs <= 7, "mcs must be from 0 to 7");
    require(length >= 1 && length <= kMaxLength, "a PSDU must have from 1 to 4095 bytes");
    return frame_rows(mcs, int(length));
}

// [(frequency, power, wanders), ...]
py::list to_python(const std::vector<Tone>& tones) {
    py::list out;
    for (const Tone& tone : tones)
        out.append(py::make_tuple(tone.frequency, tone.power, tone.wanders));
    return out;
}

// (rows, [(start, mcs, length, rows, carrier, lead, clock_ppm, power, clipped, overtaken, tones), ...]).
// `tones` has a list for each antenna, or is None if they are all empty.
py::tuple to_python(SyncedFrames& synced, const Synchronizer& source) {
    py::list frames;
    for (const SyncedFrame& frame : synced.frames) {
        py::object tones = py::none();
        if (std::any_of(frame.tones.begin(), frame.tones.end(),
                        [](const auto& own) { return !own.empty(); })) {
            py::list lists;
            for (int m = 0; m < source.antennas(); ++m)
                lists.append(to_python(frame.tones[m]));
            tones = lists;
        }
        frames.append(py::make_tuple(
            frame.start, frame.signal.mcs, frame.signal.length, frame.rows, frame.plan.carrier,
            frame.plan.lead, frame.rows >= kDriftingRows ? py::cast(frame.plan.clock_ppm) : py::none(),
            frame.power, frame.clipped, frame.overtaken, tones));
    }
    auto* rows = new std::vector<Sample>(std::move(synced.rows));
    const py::capsule owner(rows, [](void* held) { delete static_cast<std::vector<Sample>*>(held); });
    const py::ssize_t columns = source.columns();
    return py::make_tuple(Samples({py::ssize_t(rows->size()) / columns, columns}, rows->data(), owner),
                          frames);
}

void bind_synchronizer(py::module_& module) {
    using Bound = Locked<Synchronizer>;
    py::class_<Bound>(module, "Synchronizer", py::module_local())
        .def(py::init([](int antennas, bool demodulates) {
            require(antennas >= 1 && antennas <= kMostStreams, "there must be from one to four antennas");
            return new Bound{Synchronizer(antennas, demodulates), {}};
        }))
        .def("push",
             [](Bound& self, const std::vector<Samples>& samples) {
                 const int antennas = self.kernel.antennas();
                 require(int(samples.size()) == antennas, "each antenna must have its samples");
                 const size_t count = samples[0].size();
                 Streams streams;
                 for (const Samples& own : samples) {
                     require(own.ndim() == 1 && size_t(own.size()) == count,
                             "samples must have one dimension, and one length on all antennas");
                     streams.add(own.data());
                 }
                 SyncedFrames synced;
                 synced.rows.reserve(std::min<size_t>(count, 1 << 20) * antennas);
                 self.run([&](Synchronizer& kernel) { kernel.push(streams, count, synced); });
                 return to_python(synced, self.kernel);
             })
        .def("flush", [](Bound& self) {
            SyncedFrames synced;
            self.run([&](Synchronizer& kernel) { kernel.flush(synced); });
            return to_python(synced, self.kernel);
        });
}

// (the samples without their tones, the tones)
py::tuple without_tones(const Samples& samples) {
    require(samples.ndim() == 1 && samples.size() > 0 && samples.size() % kToneSegment == 0 &&
                samples.size() <= ToneCanceller::kWindow,
            "samples must be from 1 to 16 whole segments of 512");
    Samples cleaned(samples.size(), samples.data());
    Sample* values = cleaned.mutable_data();
    const int count = int(samples.size());
    require(std::all_of(values, values + count, [](Sample value) { return std::norm(value) < 1e31f; }),
            "samples must be finite and below 1e15");
    std::vector<Tone> tones;
    {
        const py::gil_scoped_release release;
        for (const ToneFit& fit : take_out_tones(values, count))
            tones.push_back(fit.tone());
    }
    return py::make_tuple(cleaned, to_python(tones));
}

// A row may hold several antennas side by side.
void demodulate_into(const Samples& windows, py::array_t<Sample, py::array::c_style> symbols) {
    const py::ssize_t antennas =
        windows.ndim() == 2 ? std::max<py::ssize_t>(windows.shape(1) / kFftSize, 1) : 1;
    const py::ssize_t rows = rows_of(windows, antennas * kFftSize, "windows");
    require(rows_of(symbols, antennas * kCarriers, "symbols") == rows,
            "windows and symbols must have as many rows");
    Sample* out = symbols.mutable_data();
    const py::gil_scoped_release release;
    demodulate(windows.data(), rows * antennas, out);
}

// Y, mcs, length, clock_ppm. Y is (rows, 52), or (antennas, rows, 52).
using DecodeJob = std::tuple<Samples, int, int, double>;

int rows_in(const Samples& symbols) {
    return int(symbols.shape(symbols.ndim() - 2));
}

Streams streams_of(const Samples& symbols) {
    Streams streams;
    for (py::ssize_t first = 0; first < symbols.size(); first += rows_in(symbols) * kCarriers)
        streams.add(symbols.data() + first);
    return streams;
}

int checked_job(const DecodeJob& job) {
    const auto& [symbols, mcs, length, clock_ppm] = job;
    const py::ssize_t axes = symbols.ndim();
    require((axes == 2 || (axes == 3 && symbols.shape(0) >= 1 && symbols.shape(0) <= kMostStreams)) &&
                symbols.shape(axes - 1) == kCarriers,
            "Y must have shape (rows, 52), or that shape for each of up to four antennas");
    const py::ssize_t rows = symbols.shape(axes - 2);
    require(rows >= kHeaderRows && rows <= checked_rows(mcs, length),
            "Y must have from three rows to as many as the frame has");
    require(std::abs(clock_ppm) <= 1000, "clock_ppm must be within 1000 ppm");
    return int(rows);
}

// Of one antenna: (Y without the steps, [(sample, gain_db), ...])
py::tuple without_gain_steps(const DecodeJob& job, double doppler, int lead) {
    const int rows = checked_job(job);
    require(lead >= 0 && lead <= kPrefix, "lead must be from 0 to 16 samples");
    const auto& [symbols, mcs, length, clock_ppm] = job;
    Samples level = make_rows(rows_of(symbols, kCarriers, "Y"), kCarriers);
    Sample* values = level.mutable_data();
    std::copy_n(symbols.data(), rows * kCarriers, values);
    std::vector<GainStep> steps;
    {
        const py::gil_scoped_release release;
        steps = undo_gain_steps(values, rows, rate(mcs), {doppler, clock_ppm}, {lead, 0, clock_ppm});
    }
    py::list found;
    for (const GainStep& step : steps)
        found.append(py::make_tuple(step.sample, step.gain_db));
    return py::make_tuple(level, found);
}

// [(psdu, seed, service, snr, preamble_snr, gain_may_step, side), ...]. gain_may_step has a bit for each
// antenna, and side is that of side_of_sender.
py::list decode_many(const std::vector<DecodeJob>& jobs, double doppler, bool quick) {
    std::for_each(jobs.begin(), jobs.end(), checked_job);
    std::vector<Decoded> results;
    {
        const py::gil_scoped_release release;
        for (const auto& [symbols, mcs, length, clock_ppm] : jobs)
            results.push_back(decode_frame(streams_of(symbols), rows_in(symbols), {mcs, length},
                                           {doppler, clock_ppm}, quick ? Viterbi::kQuick : Viterbi::kExact));
    }
    py::list out;
    for (const auto& [payload, snr, preamble_snr, may_step, side] : results)
        out.append(py::make_tuple(py::bytes(payload.psdu), payload.seed, payload.service, snr, preamble_snr,
                                  may_step, side));
    return out;
}

std::vector<Samples> encode_many(const std::vector<std::tuple<py::bytes, int, int, int>>& jobs) {
    std::vector<Payload> payloads;
    std::vector<Samples> frames;
    std::vector<Sample*> outputs;
    for (const auto& [psdu, mcs, seed, service] : jobs) {
        require(seed >= 0 && seed <= 127, "the scrambler seed must be from 0 to 127");
        require(service >= 0 && service <= 0xffff && service % 128 == 0,
                "service must have 16 bits, the lowest seven of them zero");
        payloads.push_back({mcs, psdu, seed, service});
        frames.push_back(make_rows(checked_rows(mcs, py::ssize_t(payloads.back().psdu.size())), kCarriers));
        outputs.push_back(frames.back().mutable_data());
    }
    {
        const py::gil_scoped_release release;
        for (size_t i = 0; i < payloads.size(); ++i)
            encode_frame(payloads[i], outputs[i]);
    }
    return frames;
}

py::array_t<uint8_t> viterbi(const py::array_t<int16_t, py::array::c_style>& soft) {
    require(soft.ndim() == 1 && soft.size() % 2 == 0 && soft.size() <= 1 << 26,
            "soft must hold two values for each of at most 2^25 bits");
    const int16_t* values = soft.data();
    int largest = 0;
    for (py::ssize_t i = 0, count = soft.size(); i < count; ++i)
        largest = std::max(largest, std::abs(values[i]));
    require(largest <= kMaxSoft, "soft values must be from -255 to 255");
    py::array_t<uint8_t> bits(soft.size() / 2);
    uint8_t* out = bits.mutable_data();
    {
        const py::gil_scoped_release release;
        viterbi_decode(values, int(soft.size() / 2), out);
    }
    return bits;
}

// Such as one antenna's column of a recording.
bool is_strided_samples(const py::array& array) {
    return array.ndim() == 1 && array.itemsize() == sizeof(Sample) && array.strides(0) > array.itemsize();
}

// NumPy would hand over the GIL once for each part, which costs more than the copy when threads wait for it.
void concatenate(const py::list& parts, py::array out) {
    require(out.ndim() >= 1 && out.flags() & py::array::c_style && out.dtype().kind() != 'O',
            "out must be a contiguous array of numbers");
    std::vector<py::array> sources;
    py::ssize_t rows = 0;
    for (py::handle part : parts) {
        py::array source = py::array::ensure(part);
        if (source && !is_strided_samples(source))
            source = py::array::ensure(source, py::array::c_style);
        require(source && source.ndim() >= 1, "each part must be an array");
        if (!source.dtype().equal(out.dtype()))
            source = source.attr("astype")(out.dtype(), "C");
        rows += source.shape(0);
        require(rows <= out.shape(0) && source.size() * out.shape(0) == source.shape(0) * out.size(),
                "the parts must have the rows of out, and fit into it");
        sources.push_back(std::move(source));
    }
    std::vector<std::tuple<const char*, size_t, py::ssize_t>> spans; // a stride of zero means contiguous
    for (const py::array& source : sources)
        spans.emplace_back(static_cast<const char*>(source.data()), source.nbytes(),
                           is_strided_samples(source) ? source.strides(0) : 0);
    char* target = static_cast<char*>(out.mutable_data());
    const py::gil_scoped_release release;
    for (auto [data, bytes, stride] : spans) {
        if (!stride)
            std::memmove(target, data, bytes);
        for (size_t done = 0; stride && done < bytes; done += sizeof(Sample), data += stride)
            std::memcpy(target + done, data, sizeof(Sample));
        target += bytes;
    }
}

} // namespace

void bind_phy(py::module_& module) {
    plan_fft();
    plan_tone_search();
    bind_synchronizer(module);
    module.def("frame_rows", checked_rows);
    module.def("demodulate", demodulate_into, py::arg("windows"), py::arg("symbols").noconvert());
    module.def("decode", decode_many, py::arg("jobs"), py::arg("doppler"), py::arg("quick") = false);
    module.def("without_tones", without_tones);
    module.def("without_gain_steps", without_gain_steps);
    module.attr("TONE_HOP") = ToneCanceller::kHop;
    module.def("encode", encode_many);
    module.def("concatenate", concatenate, py::arg("parts"), py::arg("out").noconvert());
    module.def("viterbi", viterbi);
}

} // namespace gr::multipath
