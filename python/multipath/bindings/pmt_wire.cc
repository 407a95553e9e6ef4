// Python values to and from the byte format of pmt.serialize_str. One call then makes a whole record's PMT,
// where pmt.to_pmt takes a Python call for every value; and no GNU Radio type is needed.

#include "bindings.h"

#include <algorithm>
#include <string_view>

namespace gr::multipath {
namespace {

enum Tag : char {
    kTrue,
    kFalse,
    kSymbol,
    kInt32,
    kDouble,
    kComplex,
    kNull,
    kPair,
    kVector,
    kDict,
    kUniform,
    kUint64,
    kTuple,
    kInt64
};

// In the order of the format's element codes.
constexpr std::array<std::string_view, 12> kElementTypes = {"u1", "i1", "u2", "i2", "u4", "i4",
                                                            "u8", "i8", "f4", "f8", "c8", "c16"};
constexpr int kDeepest = 32;
constexpr size_t kLongestSymbol = 1024; // pmt.deserialize_str refuses more
// PMT's empty dictionary is the same value as its null, which stands for None. So an empty one gets this key.
constexpr const char* kEmptyMark = "multipath:empty";

template <typename Word> void swap_each(char* data, size_t size, Word (*swap)(Word)) {
    for (size_t i = 0; i + sizeof(Word) <= size; i += sizeof(Word)) {
        Word word;
        std::memcpy(&word, data + i, sizeof word);
        word = swap(word);
        std::memcpy(data + i, &word, sizeof word);
    }
}

// The format is big-endian.
void swap_words(char* data, size_t size, size_t word_size) {
    static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
    if (word_size == 2)
        swap_each<uint16_t>(data, size, [](uint16_t word) { return __builtin_bswap16(word); });
    else if (word_size == 4)
        swap_each<uint32_t>(data, size, [](uint32_t word) { return __builtin_bswap32(word); });
    else if (word_size == 8)
        swap_each<uint64_t>(data, size, [](uint64_t word) { return __builtin_bswap64(word); });
}

class Writer {
public:
    void value(py::handle item, int depth = 0) {
        require(depth < kDeepest, "the value is nested too deeply for a message");
        PyObject* object = item.ptr();
        if (PyFloat_Check(object)) {
            bytes += kDouble;
            number(PyFloat_AS_DOUBLE(object));
        } else if (PyUnicode_Check(object))
            symbol(item.cast<std::string_view>());
        else if (item.is_none())
            bytes += kNull;
        else if (PyBool_Check(object))
            bytes += object == Py_True ? kTrue : kFalse;
        else if (PyLong_Check(object)) {
            bytes += kInt64;
            number(item.cast<int64_t>());
        } else if (PyDict_Check(object)) {
            for (const auto& [key, entry] : py::reinterpret_borrow<py::dict>(item)) {
                bytes += {kDict, kPair};
                value(key, depth + 1);
                value(entry, depth + 1);
            }
            if (!PyDict_Size(object)) {
                bytes += {kDict, kPair};
                symbol(kEmptyMark);
                bytes += kTrue;
            }
            bytes += kNull;
        } else if (PyComplex_Check(object)) {
            bytes += kComplex;
            number(PyComplex_RealAsDouble(object));
            number(PyComplex_ImagAsDouble(object));
        } else if (PyBytes_Check(object))
            uniform(0, PyBytes_AS_STRING(object), PyBytes_GET_SIZE(object), 1, 1);
        else if (PyList_Check(object) || PyTuple_Check(object))
            sequence(PyList_Check(object) ? kVector : kTuple, item, depth);
        else if (py::isinstance<py::array>(item) && py::reinterpret_borrow<py::array>(item).ndim() > 0)
            array(py::array::ensure(item, py::array::c_style), depth);
        else if (py::hasattr(item, "item"))
            value(item.attr("item")(), depth + 1);
        else
            throw py::type_error(std::string("a message cannot hold a ") + Py_TYPE(object)->tp_name);
    }

    std::string bytes;

private:
    template <typename T> void number(T value) {
        char raw[sizeof value];
        std::memcpy(raw, &value, sizeof value);
        swap_words(raw, sizeof value, sizeof value);
        bytes.append(raw, sizeof value);
    }

    void symbol(std::string_view text) {
        require(text.size() <= kLongestSymbol, "a message cannot hold a string of over 1024 bytes");
        bytes += kSymbol;
        number(uint16_t(text.size()));
        bytes += text;
    }

    void sequence(Tag tag, py::handle items, int depth) {
        bytes += tag;
        number(uint32_t(py::len(items)));
        for (py::handle item : items)
            value(item, depth + 1);
    }

    void uniform(char code, const char* data, size_t count, size_t item_size, size_t word_size) {
        require(count < size_t(1) << 31, "the array is too long for a message");
        bytes += {kUniform, code};
        number(uint32_t(count));
        bytes += {1, 0};
        const size_t start = bytes.size();
        bytes.append(data, count * item_size);
        swap_words(bytes.data() + start, count * item_size, word_size);
    }

    void array(const py::array& items, int depth) {
        if (items.ndim() > 1)
            return sequence(kVector, items, depth);
        const size_t size = items.itemsize();
        const char kind = items.dtype().kind();
        const auto type = std::find(kElementTypes.begin(), kElementTypes.end(), kind + std::to_string(size));
        if (type == kElementTypes.end() || !items.dtype().attr("isnative").cast<bool>())
            return value(items.attr("tolist")(), depth + 1);
        uniform(char(type - kElementTypes.begin()), static_cast<const char*>(items.data()), items.size(),
                size, kind == 'c' ? size / 2 : size);
    }
};

class Reader {
public:
    explicit Reader(std::string_view bytes) : rest_(bytes) {}

    py::object value(int depth = 0) {
        require(depth < kDeepest, "the message is nested too deeply");
        switch (const char tag = take(1)[0]; tag) {
        case kTrue:
        case kFalse:
            return py::bool_(tag == kTrue);
        case kNull:
            return py::none();
        case kSymbol:
            return text();
        case kInt32:
            return py::int_(number<int32_t>());
        case kInt64:
            return py::int_(number<int64_t>());
        case kUint64:
            return py::int_(number<uint64_t>());
        case kDouble:
            return py::float_(number<double>());
        case kComplex: {
            const double re = number<double>();
            return py::cast(Complex(re, number<double>()));
        }
        case kPair: {
            const py::object first = value(depth + 1);
            return py::make_tuple(first, value(depth + 1));
        }
        case kVector:
            return sequence(depth);
        case kTuple:
            return py::tuple(sequence(depth));
        case kDict:
            return dictionary(depth);
        case kUniform:
            return uniform();
        default:
            throw py::value_error("the message holds an unknown type");
        }
    }

private:
    std::string_view take(size_t count) {
        require(count <= rest_.size(), "the message is cut short");
        const std::string_view taken = rest_.substr(0, count);
        rest_.remove_prefix(count);
        return taken;
    }

    template <typename T> T number() {
        T result;
        std::memcpy(&result, take(sizeof result).data(), sizeof result);
        swap_words(reinterpret_cast<char*>(&result), sizeof result, sizeof result);
        return result;
    }

    py::object text() {
        const std::string_view taken = take(number<uint16_t>());
        const auto decoded = py::reinterpret_steal<py::object>(
            PyUnicode_DecodeUTF8(taken.data(), py::ssize_t(taken.size()), "replace"));
        if (!decoded)
            throw py::error_already_set();
        return decoded;
    }

    py::list sequence(int depth) {
        py::list items;
        for (uint32_t count = number<uint32_t>(); count; --count)
            items.append(value(depth + 1));
        return items;
    }

    // A dictionary is a list of pairs, in which the first of two equal keys counts.
    py::dict dictionary(int depth) {
        py::dict entries;
        for (char link = kDict; link != kNull; link = take(1)[0]) {
            require(link == kDict || link == kPair, "the message holds a broken dictionary");
            const char entry = take(1)[0];
            require(entry == kPair || entry == kDict, "the message holds a broken dictionary");
            const py::object key = value(depth + 1), item = value(depth + 1);
            if (PyUnicode_Check(key.ptr()) && PyUnicode_CompareWithASCIIString(key.ptr(), kEmptyMark) == 0)
                continue;
            if (!PyDict_SetDefault(entries.ptr(), key.ptr(), item.ptr()))
                throw py::error_already_set();
        }
        return entries;
    }

    py::array uniform() {
        const size_t code = uint8_t(take(1)[0]), count = number<uint32_t>();
        require(code < kElementTypes.size(), "the message holds an unknown kind of vector");
        take(uint8_t(take(1)[0]));
        const std::string name(kElementTypes[code]);
        const size_t size = std::stoul(name.substr(1)), word = name[0] == 'c' ? size / 2 : size;
        const std::string_view taken = take(count * size);
        py::array items(py::dtype(name), std::vector<py::ssize_t>{py::ssize_t(count)});
        char* out = static_cast<char*>(items.mutable_data());
        taken.copy(out, taken.size());
        swap_words(out, taken.size(), word);
        return items;
    }

    std::string_view rest_;
};

} // namespace

void bind_pmt_wire(py::module_& module) {
    module.def("to_wire", [](py::handle value) {
        Writer writer;
        writer.value(value);
        return py::bytes(writer.bytes);
    });
    module.def("from_wire", [](const py::bytes& bytes) { return Reader(std::string_view(bytes)).value(); });
}

} // namespace gr::multipath
