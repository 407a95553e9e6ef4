// What the binding files share. Every size is checked here, so the kernels can trust theirs.
#pragma once

#include <gnuradio/multipath/numeric/simd.h>

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <mutex>

namespace py = pybind11;

namespace gr::multipath {

using Samples = py::array_t<Sample, py::array::c_style | py::array::forcecast>;

inline void require(bool holds, const char* otherwise) {
    if (!holds)
        throw py::value_error(otherwise);
}

inline py::ssize_t rows_of(const Samples& array, py::ssize_t columns, const char* name) {
    if (array.ndim() != 2 || array.shape(1) != columns)
        throw py::value_error(std::string(name) + " must have shape (rows, " + std::to_string(columns) + ")");
    return array.shape(0);
}

inline Samples make_rows(py::ssize_t rows, py::ssize_t columns) {
    return Samples({rows, columns});
}

// A kernel with state. With the GIL released, two Python threads could otherwise enter it at once.
template <typename Kernel> struct Locked {
    template <typename Work> void run(Work work) {
        const py::gil_scoped_release release;
        const std::lock_guard lock(mutex);
        work(kernel);
    }

    Kernel kernel;
    std::mutex mutex;
};

void bind_phy(py::module_& module);
void bind_code(py::module_& module);
void bind_estimation(py::module_& module);
void bind_fitted(py::module_& module);
void bind_tracks(py::module_& module);
void bind_entries(py::module_& module);
void bind_statistics(py::module_& module);
void bind_mapping(py::module_& module);
void bind_json(py::module_& module);
void bind_pmt_wire(py::module_& module);

} // namespace gr::multipath
