// What the stages share to serve several antennas.
#pragma once

#include <gnuradio/multipath/phy/layout.h>

namespace gr::multipath {

constexpr int kMostStreams = 4; // the receive channels of a USRP N310 or X410

using AntennaMask = unsigned; // bit m stands for antenna m

// The same place in each antenna's samples, or in its rows of Y.
class Streams {
public:
    Streams() = default;
    Streams(const Sample* only) { add(only); }

    void add(const Sample* stream) { streams_[count_++] = stream; }

    int size() const { return count_; }
    const Sample* operator[](int antenna) const { return streams_[antenna]; }
    const Sample* const* begin() const { return streams_.data(); }
    const Sample* const* end() const { return streams_.data() + count_; }

private:
    std::array<const Sample*, kMostStreams> streams_{};
    int count_ = 0;
};

// Joins the antennas' measurements of the angle by which a signal turns before it repeats.
//
// With a correlation coefficient r, an antenna's angle has a variance in proportion to (1 - |r|^2) / |r|^2.
// Weighting by the inverse of that makes neither an antenna's gain matter, nor one that holds only noise.
class CommonTurn {
public:
    // correlation: the sum of later * conj(earlier). energy: that of both together.
    void add(Complex correlation, double energy) {
        constexpr double kLeastNoise = 1e-3; // no antenna counts as cleaner than 33 dB
        const Complex r = 2. * correlation / (energy + 1e-60);
        total_ += r * (std::sqrt(std::norm(r)) / (1 + kLeastNoise - std::norm(r)));
    }

    Complex direction() const { return total_; }

private:
    Complex total_ = 0;
};

} // namespace gr::multipath
