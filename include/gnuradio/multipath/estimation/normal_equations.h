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

    // Adds a step in this order to the model.
    void move(const std::vector<double>& step, Model& model) const;

    int antennas, modes = 0;
};

class NormalEquations {
public:
    // The evaluation must have been correlated.
    void build(const Observation& data, const Evaluation& at, const Prior& prior, double noise);

    // Adds this solution to the model, with `fraction` of the changes that phase and level would make alone,
    // and with those that go with the solution.
    void apply(const std::vector<double>& step, double fraction, Model& model) const;

    int size() const { return matrix.rows() - 1; }
    double gradient(int unknown) const { return matrix(size(), unknown); }
    // By how much the squared error would fall if phase and level alone moved.
    double walk_fall() const { return -matrix(size(), size()); }

    Unknowns unknowns{1};
    Dense matrix; // the lower triangle, with the gradient as a last row

private:
    struct Walk {
        // A column for each row of the frame: its coupling with each unknown, and last its own gradient.
        Dense coupling;
        std::vector<double> carry, scale; // the Cholesky factor of the tridiagonal part
        bool fitted = false;
    };
    template <typename Put>
    void along_derivatives(const Model& model, const Correlation& of_array, Put put) const;
    void add_components(const Model& model, const RowGroup& rows);
    void add_priors(const Model& model, const Prior& prior, double noise);
    void hold(int unknown);
    void couple_rows(const Observation& data, const Evaluation& at, const RowGroup& rows);
    void couple(int unknown, int row, Complex product);
    void eliminate(Walk& walk, const std::vector<double>& time, const std::vector<double>& values,
                   double stiffness);

    Walk phase_, level_;
    std::vector<double> row_energy_;
    std::vector<CDoubles> gains_; // their conjugates: [group * antennas + antenna]
    std::vector<CDoubles> work_;
};

} // namespace gr::multipath
