// Tells whether a sender's scattering function has changed.
//
// Two functions are alike if their collinearity is at least 0.9. One that comes from few fading frames is
// itself uncertain, which lowers the collinearity although nothing has changed. That uncertainty is measured
// from how the frames differ, and only a difference well beyond it counts.
#pragma once

#include "channel.h"

namespace gr::multipath::statistics {

// A blurred scattering function, as a sparse vector of unit length.
class Signature {
public:
    Signature() = default;
    // levels: the large-scale power at each frame.
    Signature(const std::vector<Channel>& channels, const std::vector<double>& levels);

    // Makes this the mean of the two, by their frames.
    void merge(const Signature& other);
    bool differs_from(const Signature& other) const;
    // Whether it is known so well that more frames would tell little.
    bool is_settled() const;

    int frames = 0;
    double noise = 0; // its expected squared distance from the true function

private:
    struct Entry {
        int bin;
        float value;
    };
    friend class Plane;
    std::vector<Entry> entries_;
};

// A run of windows that are all like its first ones.
class Region {
public:
    // Returns false, and stays as it is, if the window begins another region.
    bool takes(const Signature& window);

private:
    Signature first_, latest_; // each of as many windows as it needs to settle
};

} // namespace gr::multipath::statistics
