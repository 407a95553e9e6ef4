// A model on the observation: its best gains, its residual, and the inner products that other steps need.
//
// The factor that all components share is taken out of the data z, and its squared magnitude goes into the
// weights W. Component p then has the signature s_p[r, k] = exp(j doppler t_r) exp(-j delay f_k), and the
// gains of each antenna solve
//
//   (S^H W S + noise diag(1 / gain_variance)) gains = S^H W z
#pragma once

#include <gnuradio/multipath/fit/cost.h>
#include <gnuradio/multipath/fit/solver/moments.h>
#include <gnuradio/multipath/numeric/dense.h>
#include <gnuradio/multipath/numeric/multiply.h>

namespace gr::multipath {

// [m][n] is the sum of W t^m f^n conj(s_p) times an array.
using Products = std::array<std::array<Complex, 2>, 2>;

// The inner products of an array, laid out like the ratios and weighted, with all that the model can change.
struct Correlation {
    std::vector<Products> products; // [p * antennas + antenna]
    // Only where there are walks, a transient or modes:
    std::vector<Complex> by_row; // the sum over a row and all antennas of conj(fitted) times the array
    std::vector<double> by_mode; // the real part of the sum of conj(mode fitted) times the array
};

// Rows whose weights have one shape over frequency. For these, the sum of W t^m f^n conj(s_p) s_q is moment m
// in time times moment n in frequency.
struct RowGroup {
    std::vector<double> row_weight; // zero for the other rows
    Moments in_time, in_frequency;
};

struct Evaluation {
    // Moves the model's gains to their best values, and finds the residual. The gains that it has give the
    // prior's variances.
    void solve_gains(const Observation& data, const Prior& prior, double noise);
    // Finds the residual of the model as it is.
    void keep_gains(const Observation& data);
    // Becomes `known` with further components that have no gain yet. That leaves the residual as it is.
    void widen(const Observation& data, const Evaluation& known, const std::vector<Component>& further);
    // After any of these: finds `of_residual` and `of_modes`.
    void correlate(const Observation& data, const Prior& prior);

    int size() const { return model.size(); }
    // The sum of W conj(s_p) s_q, after solve_gains.
    Complex overlap(unsigned p, int q) const {
        return overlaps_[q * over_time.groups() + p / kDoubles].get(p % kDoubles);
    }

    // W, laid out like the ratios of one antenna.
    const std::vector<Vec>& weights() const { return weight_; }

    // Calls visit(RowGroup) once if the weights are separable, and otherwise for each row.
    template <typename Visit> void for_row_groups(const Observation& data, Visit visit) const {
        if (data.separable)
            return visit(all_rows_);
        for (int row = 0; row < data.rows(); ++row)
            visit(group_of_row(data, row));
    }

    Model model;
    double misfit = 0; // the weighted squared error on the nodes

    Waves over_time;
    std::vector<CVec> fitted, residual; // laid out like the ratios; the residual is weighted
    Correlation of_residual;
    std::vector<Correlation> of_modes; // of the derivative by each mode's coefficient, mode times fitted

private:
    void steer(const Observation& data);
    void take_out_common_factor(const Observation& data);
    void find_moments(const Observation& data);
    // It holds until the next call on this thread.
    const RowGroup& group_of_row(const Observation& data, int row) const;
    // With `orders` = 2, further rows give the sums with t, divided by j.
    Factors time_factors(const Observation& data, int orders) const;
    void project(const Observation& data);
    void find_overlaps(const Observation& data);
    void find_residual(const Observation& data);
    void correlate(const Observation& data, const std::vector<CVec>& array, bool by_cell, Correlation& out);

    Waves over_frequency_;
    RowGroup all_rows_;
    std::vector<CDoubles> overlaps_;               // [q * groups + group]
    std::vector<double> row_scale_, column_scale_; // factors on the weights
    std::vector<float> time_factors_;
    std::vector<Vec> weight_;
    std::vector<CVec> shapes_; // exp(-j delay f) in single precision
};

} // namespace gr::multipath
