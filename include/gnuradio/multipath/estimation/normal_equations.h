// The Gauss-Newton equations of the cost, in units of the squared error:
//
//   matrix = Re(J^H W J) + noise * (the priors' curvature)
//   gradient = Re(J^H W residual) - noise * (half the priors' slope)
//
// J holds the model's derivatives. By a component's delay it is -j f gain s, by its Doppler j t gain s, by
// the real and imaginary parts of a gain s and j s, by the clock j t f H, by a share its mode times H, and by
// a row's level and phase H and j H on that row. The solution is the step that lowers the cost most, and the
// covariance of the unknowns is noise / 2 times the matrix's inverse.
//
// The part of the matrix that belongs to each random walk is tridiagonal. So the walks are eliminated first,
// in time linear in the rows, and what remains has the size of the components and the clock alone.
#pragma once

#include <gnuradio/multipath/estimation/evaluation.h>

namespace gr::multipath {

// The order of the unknowns in every matrix: the clock, the share of each mode, and then for each component
// its delay, its Doppler, and the real and imaginary part of each gain.
struct Unknowns {
    static constexpr int kClock = 0;

    int each() const { return 2 + 2 * antennas; }
    int share(int mode) const { return 1 + mode; }
    int count(int components) const { return 1 + modes + components * each(); }
    int delay(int p) const { return count(p); }
    int doppler(int p) const { return count(p) + 1; }
    int gain(int p, int antenna = 0) const { return count(p) + 2 + 2 * antenna; }

    int antennas, modes = 0;
};

// As large as the unknowns of one component at most, and so kept off the heap.
using ComponentMatrix =
    Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, 2 + 2 * kMostAntennas, 2 + 2 * kMostAntennas>;
using ComponentVector = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, 2 + 2 * kMostAntennas, 1>;

class NormalEquations {
public:
    // The evaluation must have been correlated.
    void build(const Observation& data, const Evaluation& at, const Prior& prior, double noise);

    // Adds `fraction` of this solution to the model, with the changes of phase and level that go with it.
    void apply(const Eigen::VectorXd& step, double fraction, Model& model) const;

    Unknowns unknowns{1};
    Eigen::MatrixXd matrix; // the lower triangle
    Eigen::VectorXd gradient;
    double walk_fall = 0; // by how much the squared error would fall if phase and level alone moved

private:
    struct Walk {
        // A column for each row of the frame: its coupling with each unknown, and last its own gradient.
        Eigen::MatrixXd coupling;
        std::vector<double> carry, scale; // the Cholesky factor of the tridiagonal part
        bool fitted = false;
    };
    Eigen::VectorXd along_derivatives(const Model& model, const Correlation& of_array) const;
    void add_components(const Evaluation& at);
    void add_priors(const Model& model, const Prior& prior, double noise);
    void hold(int unknown);
    void couple_rows(const Observation& data, const Evaluation& at);
    void eliminate(Walk& walk, const std::vector<double>& time, const std::vector<double>& values,
                   double stiffness);

    Walk phase_, level_;
    std::vector<double> row_energy_;
    SplitVectors sums_;
};

} // namespace gr::multipath
