// A model on the observation: its best gains, its residual, and the inner products that other steps need.
//
// Component p has the signature s_p[r, k] = a_p[r] b_p[k], with a_p = exp(level + j phase + j doppler t) and
// b_p = exp(-j delay f) times the filters' change. The clock's term is taken out of the data instead. With
// the weights W, the gains of each antenna solve
//
//   (S^H W S + noise diag(1 / gain_variance)) gains = S^H W z
#pragma once

#include <gnuradio/multipath/estimation/cost.h>

#include <Eigen/Core>

namespace gr::multipath {

// Complex vectors of one length, with real and imaginary parts apart.
class SplitVectors {
public:
    void resize(int count, int length) {
        length_ = length;
        values_.resize(size_t(2) * count * length);
    }
    double* re(int index) { return values_.data() + size_t(2) * index * length_; }
    double* im(int index) { return re(index) + length_; }
    const double* re(int index) const { return values_.data() + size_t(2) * index * length_; }
    const double* im(int index) const { return re(index) + length_; }
    Complex at(int index, int i) const { return {re(index)[i], im(index)[i]}; }

private:
    int length_ = 0;
    std::vector<double> values_;
};

// [n] is the weighted sum of x^n conj(u) v, for two vectors u and v along the axis x.
using AxisMoments = std::array<Complex, 3>;

// [m][n] is the sum of W t^m f^n conj(s_p) s_q.
using Moments = std::array<AxisMoments, 3>;

// [m][n] is the sum of W t^m f^n conj(s_p) times an array.
using Products = std::array<std::array<Complex, 2>, 2>;

// The inner products of an array, laid out like the ratios and weighted, with all that the model can change.
struct Correlation {
    std::vector<Products> products; // [p * antennas + antenna]
    std::vector<Complex> by_row;    // the sum over a row and all antennas of conj(fitted) times the array
    std::vector<double> by_mode;    // the real part of the sum of conj(mode fitted) times the array
};

struct Evaluation {
    // Moves the model's gains to their best values, and finds the residual. The gains that it has give the
    // prior's variances.
    void solve_gains(const Observation& data, const Prior& prior, double noise);
    // Finds the residual of the model as it is.
    void keep_gains(const Observation& data);
    // After either: finds `of_residual` and `of_modes`.
    void correlate(const Observation& data);

    int size() const { return model.size(); }
    // For q <= p.
    const Moments& moments(int p, int q) const { return moments_[p * (p + 1) / 2 + q]; }

    // Rows whose weights have one shape over frequency share their moments along it. This calls
    // visit(first row, end row, their weights, those moments for all q <= p) for each such group.
    template <typename Visit> void for_row_groups(const Observation& data, Visit visit) const {
        if (data.separable)
            return visit(0, data.rows(), data.row_weight.data(), in_frequency_);
        std::vector<AxisMoments> own;
        const std::vector<double> ones(data.rows(), 1);
        for (int row = 0; row < data.rows(); ++row) {
            moments_of_row(data, row, own);
            visit(row, row + 1, ones.data(), own);
        }
    }

    Model model;
    double misfit = 0; // the weighted squared error on the nodes

    SplitVectors over_time, over_frequency; // a_p and b_p
    std::vector<CVec> fitted, residual;     // laid out like the ratios; the residual is weighted
    Correlation of_residual;
    std::vector<Correlation> of_modes; // of the derivative by each mode's share, mode times fitted

private:
    void prepare(const Observation& data);
    void moments_of_row(const Observation& data, int row, std::vector<AxisMoments>& out) const;
    void find_residual(const Observation& data);
    void correlate(const Observation& data, const std::vector<CVec>& array, Correlation& out);

    std::vector<Moments> moments_;
    std::vector<AxisMoments> in_time_, in_frequency_;
    std::vector<CVec> unclocked_, shapes_; // the ratios without the clock's term; b_p in single precision
    std::vector<Sample> backwards_;        // conj(a_p), and that times t
    std::vector<Sample> factors_;
    std::vector<CVec> along_, mode_lanes_, derivative_;
    Eigen::MatrixXcd gram_, right_;
};

} // namespace gr::multipath
