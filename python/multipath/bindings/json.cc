// Python values as JSON. The json module spends longer printing a record's floats than the receiver spends
// decoding its frame, and writes NaN and Infinity, which are not JSON; here they are null.

#include "bindings.h"

#include <algorithm>
#include <charconv>
#include <utility>

namespace gr::multipath {
namespace {

constexpr int kDeepest = 32;
constexpr size_t kLongestNumber = 32; // characters; a double takes at most 24

// Appends to a buffer that has room for each piece, which std::string would check for every character.
class Writer {
public:
    void write(py::handle item, int depth);
    py::bytes bytes() const { return py::bytes(buffer_.data(), size_); }

private:
    char* room_for(size_t count) {
        if (size_ + count > buffer_.size())
            buffer_.resize(2 * (size_ + count));
        return buffer_.data() + size_;
    }
    void put(std::string_view text) {
        std::memcpy(room_for(text.size()), text.data(), text.size());
        size_ += text.size();
    }
    void write_text(py::handle item);
    void write_float(double value);

    std::string buffer_ = std::string(4096, ' '); // a street's record has about 3 kB
    size_t size_ = 0;
};

void Writer::write_text(py::handle item) {
    if (PyUnicode_IS_ASCII(item.ptr())) {
        const std::string_view text(static_cast<const char*>(PyUnicode_DATA(item.ptr())),
                                    PyUnicode_GET_LENGTH(item.ptr()));
        char* out = room_for(text.size() + 2);
        bool is_plain = true;
        *out++ = '"';
        for (const char c : text)
            *out++ = c, is_plain &= (c >= ' ') & (c != '"') & (c != '\\');
        *out = '"';
        if (is_plain)
            return void(size_ += text.size() + 2);
    }
    put(py::module_::import("json").attr("dumps")(item).cast<std::string>());
}

void Writer::write_float(double value) {
    if (!std::isfinite(value))
        return put("null");
    char *start = room_for(kLongestNumber), *end = std::to_chars(start, start + kLongestNumber, value).ptr;
    size_ += end - start;
    if (value == std::trunc(value) && std::find(start, end, 'e') == end)
        put(".0");
}

void Writer::write(py::handle item, int depth) {
    require(depth < kDeepest, "the value is nested too deeply for a record");
    PyObject* object = item.ptr();
    if (PyFloat_CheckExact(object))
        write_float(PyFloat_AS_DOUBLE(object));
    else if (item.is_none() || PyBool_Check(object))
        put(item.is_none() ? "null" : object == Py_True ? "true" : "false");
    else if (PyLong_Check(object)) {
        char* start = room_for(kLongestNumber);
        size_ += std::to_chars(start, start + kLongestNumber, item.cast<int64_t>()).ptr - start;
    } else if (PyUnicode_Check(object))
        write_text(item);
    else if (PyDict_Check(object)) {
        put("{");
        bool follows = false;
        for (const auto& [key, value] : py::reinterpret_borrow<py::dict>(item)) {
            require(PyUnicode_Check(key.ptr()), "a record's keys must be strings");
            if (std::exchange(follows, true))
                put(", ");
            write_text(key), put(": "), write(value, depth + 1);
        }
        put("}");
    } else if (PyList_Check(object) || PyTuple_Check(object)) {
        put("[");
        for (Py_ssize_t i = 0; i < PySequence_Fast_GET_SIZE(object); ++i) {
            if (i)
                put(", ");
            write(py::reinterpret_borrow<py::object>(PySequence_Fast_GET_ITEM(object, i)), depth + 1);
        }
        put("]");
    } else if (PyFloat_Check(object))
        write_float(PyFloat_AS_DOUBLE(object));
    else if (PyComplex_Check(object))
        write(py::make_tuple(item.attr("real"), item.attr("imag")), depth + 1);
    else if (py::hasattr(item, "tolist"))
        write(item.attr("tolist")(), depth + 1);
    else
        throw py::type_error(std::string("a record cannot hold a ") + Py_TYPE(object)->tp_name);
}

} // namespace

void bind_json(py::module_& module) {
    module.def("to_json", [](py::handle value) {
        Writer writer;
        writer.write(value, 0);
        return writer.bytes();
    });
}

} // namespace gr::multipath
