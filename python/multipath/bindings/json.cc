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

} // namespace

void bind_json(py::module_& module) {
    module.def("to_json", [](py::handle value) {
        std::string out;
        out.reserve(2048);
        write(value, out, 0);
        return py::bytes(out);
    });
}

} // namespace gr::multipath
