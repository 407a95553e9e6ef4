// Searches the residual for the place where one more path would explain the most.
//
// A plain periodogram underrates a path inside another's main lobe, because the fit has already bent to
// absorb most of it. So each cell's power is divided by the share of a path there that the fit could not
// absorb. This is the score test for one more path, and it starts the refinement close to the answer.
#pragma once

#include <gnuradio/multipath/estimation/evaluation.h>

namespace gr::multipath {

struct Candidate {
    Path path{};
    double fall = 0; // of the squared error
};

struct ScanResult {
    Candidate best;
    Candidate plain; // the periodogram's peak

    // The plain one also holds what the known paths' last step took away.
    double peak() const { return std::min(best.fall, plain.fall); }
};

class Scanner {
public:
    // Throws std::length_error where the ranges hold too many cells.
    void prepare(const Observation& data, const Constraints& limits);
    ScanResult scan(const Observation& data, const Evaluation& at);

    const std::vector<double>& dopplers() const { return dopplers_; }

    // The evidence that noise alone exceeds, anywhere in the ranges, with this probability.
    double threshold(double false_alarm) const;

private:
    void sum_blocks(const Observation& data, const Evaluation& at);

    std::vector<double> delays_, dopplers_, frequency_;
    std::vector<CVec> delay_table_; // exp(j delay f): [k * delay_vectors_ + vector]
    int delay_vectors_ = 0;
    double delay_extent_ = 0, doppler_extent_ = 0;

    // Sums of 2^block_shift_ rows, since Doppler turns slowly. The residual's columns come first, and then
    // each path's time signature, without and with a factor t.
    std::vector<CVec> blocks_;
    int block_shift_ = 0, block_count_ = 0, block_vectors_ = 0;
};

} // namespace gr::multipath
