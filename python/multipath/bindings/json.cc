// Python values as JSON. The json module spends longer printing a record's floats than the receiver spends
// decoding its frame, and writes NaN and Infinity, which are not JSON; here they are null.

#include "bindings.h"

#include <algorithm>
#include <charconv>

namespace gr::multipath {
namespace {

constexpr int kDeepest = 32;

void write_text(py::handle item, std::string& out) {
    Py_ssize_t size = 0;
    const char* text = PyUnicode_IS_ASCII(item.ptr()) ? PyUnicode_AsUTF8AndSize(item.ptr(), &size) : nullptr;
    if (text && std::none_of(text, text + size, [](char c) { return c < ' ' || c == '"' || c == '\\'; }))
        out.append(1, '"').append(text, size).append(1, '"');
    else
        out += py::module_::import("json").attr("dumps")(item).cast<std::string>();
}

void write_float(double value, std::string& out) {
    if (!std::isfinite(value)) {
        out += "null";
        return;
    }
    char digits[32];
    char* end = std::to_chars(digits, digits + sizeof digits, value).ptr;
    out.append(digits, end);
    if (std::none_of(digits, end, [](char c) { return c == '.' || c == 'e'; }))
        out += ".0";
}

void write(py::handle item, std::string& out, int depth) {
    require(depth < kDeepest, "the value is nested too deeply for a record");
    PyObject* object = item.ptr();
    const char* separator = "";
    if (PyFloat_Check(object))
        write_float(PyFloat_AS_DOUBLE(object), out);
    else if (item.is_none() || PyBool_Check(object))
        out += item.is_none() ? "null" : object == Py_True ? "true" : "false";
    else if (PyLong_Check(object))
        out += std::to_string(item.cast<int64_t>());
    else if (PyUnicode_Check(object))
        write_text(item, out);
    else if (PyDict_Check(object)) {
        out += '{';
        for (const auto& [key, value] : py::reinterpret_borrow<py::dict>(item)) {
            require(PyUnicode_Check(key.ptr()), "a record's keys must be strings");
            write_text(key, out += std::exchange(separator, ", "));
            write(value, out += ": ", depth + 1);
        }
        out += '}';
    } else if (PyList_Check(object) || PyTuple_Check(object)) {
        out += '[';
        for (py::handle value : item)
            write(value, out += std::exchange(separator, ", "), depth + 1);
        out += ']';
    } else if (PyComplex_Check(object))
        write(py::make_tuple(item.attr("real"), item.attr("imag")), out, depth + 1);
    else if (py::hasattr(item, "tolist"))
        write(item.attr("tolist")(), out, depth + 1);
    else
        throw py::type_error(std::string("a record cannot hold a ") + Py_TYPE(object)->tp_name);
}

// The nearest double to a decimal number of these many digits, so that it also prints as that.
double rounded(double value, int digits) {
    // A double holds these powers of ten exactly.
    constexpr double kPowers[] = {1,    1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                  1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    const double decimals = digits - 1 - std::floor(std::log10(std::abs(value)));
    if (!(std::abs(decimals) < double(std::size(kPowers))))
        return value;
    const double scale = kPowers[int(std::abs(decimals))];
    return decimals < 0 ? std::rint(value / scale) * scale : std::rint(value * scale) / scale;
}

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

} // namespace

void bind_json(py::module_& module) {
    module.def("round_values",
               [](py::handle value, py::dict digits) { return round_values(value, digits, 0); });
    module.def("to_json", [](py::handle value) {
        std::string out;
        out.reserve(2048);
        write(value, out, 0);
        return py::bytes(out);
    });
}

} // namespace gr::multipath
