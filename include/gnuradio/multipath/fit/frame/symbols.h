// A frame at its full length: a row for each symbol and a column for each subcarrier.
#pragma once

#include <gnuradio/multipath/fit/model.h>

#include <Eigen/Core>

namespace gr::multipath {

// With several antennas, each one's rows follow those of the one before.
using Symbols = Eigen::Matrix<Sample, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// The largest magnitude of a real or an imaginary part, but at least so much that its inverse is finite.
inline float largest_part(const Sample* values, size_t count) {
    const Eigen::Map<const Eigen::ArrayXf> parts(reinterpret_cast<const float*>(values), 2 * count);
    return std::max(1e-37f, parts.abs().maxCoeff());
}

inline void copy_scaled(const Sample* values, size_t count, double factor, Sample* out) {
    // In two steps, since the factor itself may be beyond single precision.
    const float root = float(std::sqrt(factor));
    Eigen::Map<Eigen::ArrayXf>(reinterpret_cast<float*>(out), 2 * count) =
        Eigen::Map<const Eigen::ArrayXf>(reinterpret_cast<const float*>(values), 2 * count) * root * root;
}

// Row-major arrays that the caller owns: Y is antennas x rows x subcarriers, and X is rows x subcarriers.
struct FrameView {
    const Sample* received;
    const Sample* sent;
    int rows;
    int antennas = 1;
    std::vector<Sample> response{}; // of the radios' filters: a known factor on each subcarrier, or empty
    Modes modes{};
    std::vector<Sample> antenna_responses{}; // each antenna's further factor on each subcarrier, or empty
    std::vector<double> skews{};             // the delay that each of those holds, in units of T, or empty
    const float* trust = nullptr; // like X: a further factor on each cell's weight, where X is only a guess
};

// Where the receiver cut its FFT windows. Times are in units of the window's length T.
struct Windows {
    double period;    // from one symbol to the next
    double lead;      // how far into the prefix the first window starts
    double slide = 0; // by how much the lead grows from one symbol to the next
};

} // namespace gr::multipath
