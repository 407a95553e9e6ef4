#include "entries.h"

namespace gr::multipath {
namespace {

constexpr int kDeepest = 32;

// `digits` is a number for a float or for lists of them, or a dictionary of such for a dictionary. Lists and
// dictionaries are changed in place.
py::object round_values(py::handle item, py::handle digits, int depth) {
    require(depth < kDeepest, "the value is nested too deeply for a record");
    PyObject* object = item.ptr();
    if (PyFloat_Check(object) && PyLong_Check(digits.ptr()))
        return py::float_(rounded(PyFloat_AS_DOUBLE(object), int(PyLong_AsLong(digits.ptr()))));
    if (PyList_Check(object))
        for (Py_ssize_t i = 0; i < PyList_GET_SIZE(object); ++i)
            PyList_SetItem(object, i,
                           round_values(PyList_GET_ITEM(object, i), digits, depth + 1).release().ptr());
    else if (PyDict_Check(object) && PyDict_Check(digits.ptr()))
        for (const auto& [key, wanted] : py::reinterpret_borrow<py::dict>(digits))
            if (PyObject* value = PyDict_GetItem(object, key.ptr()))
                item[key] = round_values(value, wanted, depth + 1);
    return py::reinterpret_borrow<py::object>(item);
}

// A copy of `blank`, with the rounded values of those keys of `given` that are in it or in `optional`.
py::dict filled(const py::dict& blank, const py::dict& given, const py::dict& optional,
                const py::dict& digits) {
    const py::dict record = copy_of(blank);
    PyObject *key = nullptr, *value = nullptr;
    for (Py_ssize_t place = 0; PyDict_Next(given.ptr(), &place, &key, &value);)
        if (PyDict_GetItem(blank.ptr(), key) || PyDict_GetItem(optional.ptr(), key)) {
            PyObject* wanted = PyDict_GetItem(digits.ptr(), key);
            if (PyDict_SetItem(record.ptr(), key, wanted ? round_values(value, wanted, 0).ptr() : value))
                throw py::error_already_set();
        }
    return record;
}

} // namespace

double rounded(double value, int digits) {
    // A double holds these powers of ten exactly.
    static constexpr double kPowers[] = {1,    1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                         1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                         1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    constexpr int kMost = int(std::size(kPowers)) - 1;
    const auto scaled = [&](double number, int by) {
        return by < 0 ? number / kPowers[-by] : number * kPowers[by];
    };
    // The binary exponent gives the decimal one, or one less.
    uint64_t bits = 0;
    std::memcpy(&bits, &value, sizeof bits);
    int decimals = digits - 1 - int(std::floor((int(bits >> 52 & 0x7ff) - 1023) * 0.30102999566398));
    if (digits < 1 || digits > kMost || decimals > kMost || decimals <= -kMost)
        return value;
    decimals -= std::abs(scaled(value, decimals)) >= kPowers[digits];
    return scaled(std::rint(scaled(value, decimals)), -decimals);
}

void bind_entries(py::module_& module) {
    module.def("round_values",
               [](py::handle value, py::dict digits) { return round_values(value, digits, 0); });
    module.def("filled", filled);
}

} // namespace gr::multipath
