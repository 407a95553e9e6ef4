// Writes a record's numbers, each rounded to the digits that records.py declares for it.
#pragma once

#include "named.h"

namespace gr::multipath {

// The nearest double to a decimal number of these many digits, so that it also prints as that.
double rounded(double value, int digits);

// A field of a record or of one of its entries. `digits` is the dictionary of that level.
class Field {
public:
    Field(const char* literal, const py::dict& digits) : key_(key_of(literal)) {
        if (PyObject* declared = PyDict_GetItem(digits.ptr(), key_.ptr()); declared && PyLong_Check(declared))
            digits_ = int(PyLong_AsLong(declared));
    }

    py::object value_of(double value) const { return py::float_(digits_ ? rounded(value, digits_) : value); }
    py::object value_of(Complex value) const {
        py::list parts(2);
        PyList_SET_ITEM(parts.ptr(), 0, value_of(value.real()).release().ptr());
        PyList_SET_ITEM(parts.ptr(), 1, value_of(value.imag()).release().ptr());
        return parts;
    }
    py::object value_of(std::optional<double> value) const { return value ? value_of(*value) : py::none(); }
    py::object value_of(long value) const { return py::int_(value); }
    py::object value_of(const py::object& value) const { return value; }

    template <typename Value> void put(const py::dict& target, const Value& value) const {
        if (PyDict_SetItem(target.ptr(), key_.ptr(), value_of(value).ptr()))
            throw py::error_already_set();
    }

private:
    py::handle key_;
    int digits_ = 0;
};

inline py::dict copy_of(const py::dict& dict) {
    PyObject* copy = PyDict_Copy(dict.ptr());
    if (!copy)
        throw py::error_already_set();
    return py::reinterpret_steal<py::dict>(copy);
}

} // namespace gr::multipath
