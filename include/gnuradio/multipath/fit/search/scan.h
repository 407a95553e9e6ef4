// Finds the peaks of the residual's periodogram, as places for further components:
//
//   P(delay, doppler) = sum_m |sum_{r, k} W residual[m] exp(-j doppler t + j delay f)|^2 / sum W
//
// P is the squared error that a component would explain there if it were far from all others.
#pragma once

#include <gnuradio/multipath/fit/solver/evaluation.h>

namespace gr::multipath {

struct Peak {
    double delay, doppler, energy;
};

class Scanner {
public:
    // Throws std::length_error where the region holds too many cells.
    void prepare(const Observation& data, const Region& region);

    // The highest peaks, highest first. Those below about `least_energy` are left out.
    std::vector<Peak> scan(const Observation& data, const Evaluation& at, size_t most, double least_energy);

    // The value of P, over the noise variance, that noise alone exceeds anywhere in the region with this
    // probability.
    double threshold(double false_alarm, int antennas) const;

private:
    void find_periodogram(const Observation& data, const Evaluation& at);

    std::vector<double> delays_, dopplers_;
    std::vector<double> frequency_, time_; // for which the tables were made
    double cells_ = 0;
    // The cosine and the sine of delay times f, for each fold of the frequency axis, in rows over the delays.
    std::vector<Vec> delay_table_;
    std::vector<float> doppler_table_; // a row for each Doppler, with the same for the folds of time
    std::vector<CVec> residual_, folded_, over_time_;
    std::vector<float> over_frequency_;
    std::vector<Vec> parts_;
    std::vector<Vec> periodogram_;   // a row for each Doppler, inside a border of zeros
    std::vector<const float*> tops_; // its local maxima
    std::vector<float> highest_;
    double delay_extent_ = 0, doppler_extent_ = 0;
};

} // namespace gr::multipath
