// The product of two real matrices in single precision, which most of the estimator's passes come down to.
// The right one may hold complex numbers in any layout, since real factors treat both parts alike.
#pragma once

#include <gnuradio/multipath/numeric/simd.h>

#include <vector>

namespace gr::multipath {

// Element (i, k) is values[i * down + k * across].
struct Factors {
    const float* values;
    int rows, columns;
    long down, across;

    Factors transposed() const { return {values, columns, rows, across, down}; }
};

// Row i of `out` is the sum over k of factors(i, k) times row k of `matrix`. Both have rows of `width`
// floats.
void multiply(const Factors& factors, const float* matrix, int width, float* out);

template <typename Element>
void multiply(const Factors& factors, const Element* matrix, int width, std::vector<Element>& out) {
    make_room(out, size_t(factors.rows) * width);
    multiply(factors, reinterpret_cast<const float*>(matrix), int(width * sizeof(Element) / sizeof(float)),
             reinterpret_cast<float*>(out.data()));
}

} // namespace gr::multipath
