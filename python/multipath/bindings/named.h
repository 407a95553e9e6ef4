// Values cross the binding in dictionaries, so that neither side depends on their order.
#pragma once

#include "bindings.h"

#include <unordered_map>

namespace gr::multipath {

// The Python string of a string literal. It is made only once, because making and hashing a key takes longer
// than storing its value. The GIL protects the cache.
inline py::handle key_of(const char* literal) {
    static std::unordered_map<const char*, py::handle> keys;
    py::handle& key = keys[literal];
    if (!key && !(key = PyUnicode_InternFromString(literal)))
        throw py::error_already_set();
    return key;
}

// Builds a dictionary: Named().set("delay", delay).set("gain", gain).dict
struct Named {
    template <typename Value> Named& set(const char* literal, const Value& value) {
        dict[key_of(literal)] = value;
        return *this;
    }

    py::dict dict;
};

// A null handle if the key is absent or its value is None.
inline py::handle given(const py::dict& dict, const char* literal) {
    PyObject* found = PyDict_GetItem(dict.ptr(), key_of(literal).ptr());
    return found == Py_None ? nullptr : found;
}

template <typename Value> Value item(const py::dict& dict, const char* literal) {
    PyObject* found = PyDict_GetItem(dict.ptr(), key_of(literal).ptr());
    try {
        if (found)
            return py::handle(found).cast<Value>();
    } catch (const py::cast_error&) {
    }
    throw py::value_error(std::string(literal) + " must be given, and be of the right type");
}

} // namespace gr::multipath
