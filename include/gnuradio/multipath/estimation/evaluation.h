// One pass over the frame: a model's residual, and the inner products that every other step needs.
#pragma once

#include <gnuradio/multipath/estimation/model.h>
#include <gnuradio/multipath/estimation/observation.h>

#include <array>

namespace gr::multipath {

// Complex vectors, one for each path, with real and imaginary parts apart.
class PathVectors {
public:
    void resize(int paths, int length) {
        length_ = length;
        values_.resize(size_t(2) * paths * length);
    }
    double* re(int path) { return values_.data() + size_t(2) * path * length_; }
    double* im(int path) { return re(path) + length_; }
    const double* re(int path) const { return values_.data() + size_t(2) * path * length_; }
    const double* im(int path) const { return re(path) + length_; }
    Complex at(int path, int i) const { return {re(path)[i], im(path)[i]}; }

private:
    int length_ = 0;
    std::vector<double> values_;
};

// With s_p the signature of path p, [m][n] is the weighted sum of t^m f^n conj(s_p) s_q over the frame.
using Moments = std::array<std::array<Complex, 3>, 3>;

// [m][n] is the weighted sum of t^m f^n conj(s_p) times the residual.
using Products = std::array<std::array<Complex, 2>, 2>;

struct Evaluation {
    // Evaluates `model`, and moves its gains to their least-squares values. With radio errors the moments are
    // those of separable weights, which only slows convergence a little where the true ones are not.
    void run(const Observation& data, bool with_radio);

    int paths() const { return int(model.paths.size()); }
    const std::vector<Moments>& all_moments() const {
        return exact_moments_.empty() ? separable_moments : exact_moments_;
    }
    const Moments& moments(int p, int q) const { return all_moments()[p * paths() + q]; }

    // Of the sum of these paths.
    double energy(const std::vector<int>& members) const;

    Model model;
    double misfit = 0; // the weighted squared error, at the new gains

    PathVectors over_time, over_frequency; // the signatures' two factors; the first has phase and level
    std::vector<CVec> common;              // exp(level + j phase), a tile each
    std::vector<Moments> separable_moments;
    std::vector<std::array<Complex, 3>> frequency_moments; // the factor of separable_moments in f

    // These hold for the gains before gain_step was added.
    std::vector<CVec> residual;     // weighted, without the clock term; tiled like the observation
    std::vector<CVec> row_products; // Products[0][0] by row: [path * tiles + tile]
    std::vector<Products> products;
    std::vector<Complex> gain_step;

private:
    void steer(const Observation& data);
    void find_separable_moments(const Observation& data);
    void find_exact_moments(const Observation& data);
    void correlate(const Observation& data);
    double solve_gains();

    std::vector<Moments> exact_moments_;
    std::vector<float> factors_;
};

} // namespace gr::multipath
