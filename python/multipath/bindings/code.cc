// The convolutional code on soft values, for phy/posterior.py.
#include "bindings.h"

#include <gnuradio/multipath/phy/bcjr.h>
#include <gnuradio/multipath/phy/decoder.h>

#include <algorithm>

namespace gr::multipath {
namespace {

using Soft = py::array_t<float, py::array::c_style | py::array::forcecast>;

int bits_in(const Soft& soft, int length) {
    require(length >= 1 && length <= kMaxLength, "a PSDU must have from 1 to 4095 bytes");
    require(soft.size() % 2 == 0 && soft.size() <= 1 << 17,
            "soft must hold two values for each of at most 2^16 bits");
    require(
        std::none_of(soft.data(), soft.data() + soft.size(), [](float value) { return std::isnan(value); }),
        "soft must not hold NaN");
    return int(soft.size() / 2);
}

const Rate& checked_rate(int mcs) {
    require(mcs >= 0 && mcs <= 7, "mcs must be from 0 to 7");
    return rate(mcs);
}

Soft extrinsic(const Soft& soft, int length) {
    const int count = bits_in(soft, length);
    Soft inferred(std::vector(soft.shape(), soft.shape() + soft.ndim()));
    float* out = inferred.mutable_data();
    {
        const py::gil_scoped_release release;
        infer_code_bits(soft.data(), count, kServiceBits + 8 * length, out);
    }
    return inferred;
}

// (psdu, seed, service)
py::tuple payload_of(const Soft& soft, int mcs, int length) {
    checked_rate(mcs);
    require(bits_in(soft, length) >= kServiceBits + 8 * length + kTailBits, "soft must hold the whole PSDU");
    Payload payload;
    {
        const py::gil_scoped_release release;
        payload = decode_code(soft.data(), {mcs, length});
    }
    return py::make_tuple(py::bytes(payload.psdu), payload.seed, payload.service);
}

} // namespace

void bind_code(py::module_& module) {
    module.def("code_index", [](int mcs) { return checked_rate(mcs).code_index; });
    module.def("extrinsic", extrinsic);
    module.def("decode_code", payload_of);
}

} // namespace gr::multipath
