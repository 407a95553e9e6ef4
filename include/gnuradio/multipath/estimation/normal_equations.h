// The Gauss-Newton equations of a model, in units of the squared error.
#pragma once

#include <gnuradio/multipath/estimation/evaluation.h>

#include <Eigen/Core>

namespace gr::multipath {

// A path's unknowns, in the order that they have in every matrix. The clock follows the last path.
enum Unknown { kGainRe, kGainIm, kDelay, kDoppler, kUnknownsPerPath };

// The model's derivative by an unknown is factor * t^m f^n s_p.
struct Derivative {
    Complex factor;
    int m, n;
};

// The fifth is this path's share of the derivative by the clock.
std::array<Derivative, kUnknownsPerPath + 1> derivatives(const Path& path);

// Re(J^H W J) and Re(J^H W residual) of the paths, and of the clock if asked.
void path_equations(const Model& model, const std::vector<Moments>& moments,
                    const std::vector<Products>& products, bool with_clock, Eigen::MatrixXd& matrix,
                    Eigen::VectorXd& gradient);

// Minus the log prior of a random walk with this step.
double walk_penalty(const std::vector<double>& values, int rows, double step);

// Minus the log prior of the model's radio errors.
double radio_penalty(const Model& model, int rows, const RadioPrior& prior);

// Each row's phase and level are unknowns too. Their part of the matrix is tridiagonal, so they are
// eliminated in time linear in the rows, and what is left has the size of the paths and the clock alone.
class NormalEquations {
public:
    void build(const Observation& data, const Evaluation& at, const std::optional<RadioPrior>& prior,
               double noise);

    // Adds `fraction` of this solution, and of the changes of phase and level that go with it.
    void apply(const Eigen::VectorXd& step, double fraction, Model& model) const;

    Eigen::MatrixXd matrix;
    Eigen::VectorXd gradient;
    double walk_fall = 0;    // what the squared error would fall by if phase and level alone moved
    double walk_freedom = 0; // the real degrees of freedom that they take from the residual

private:
    // The columns of a coupling are handled four at a time. The last four are the clock's, the gradient, and
    // zeros.
    static constexpr int kGroup = kUnknownsPerPath;
    using Group = double __attribute__((vector_size(kGroup * sizeof(double))));

    struct Walk {
        Eigen::MatrixXd coupling; // a row for each symbol
        std::vector<double> carry, scale;
    };
    void couple_rows(const Observation& data, const Evaluation& at);
    void eliminate(Walk& walk, const std::vector<double>& values, double stiffness);

    int rows_ = 0, walk_count_ = 0;
    Eigen::MatrixXd schur_;
    std::array<Walk, 2> walks_; // phase, level
    std::vector<double> row_energy_;
    std::vector<Group> whitened_;
    PathVectors sums_;
};

} // namespace gr::multipath
