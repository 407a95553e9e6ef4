#include <gnuradio/multipath/fit/frame/time_nodes.h>
#include <gnuradio/multipath/numeric/multiply.h>

#include <Eigen/Eigenvalues>

#include <algorithm>
#include <cmath>

namespace gr::multipath {
namespace {

// A piece costs its rows times its nodes, and each adds about nine nodes of margin. At this length, which
// holds a 1500-byte frame at MCS 2, the two costs are about even.
constexpr int kLongestPiece = 256;

// Polynomials of a degree above half the number of points swing wildly between the outermost ones, and would
// save little work anyway.
constexpr double kMostNodesPerRow = 0.5;

// A plane wave that turns by x radians from the middle to each end differs from its polynomial of n terms by
// about the Bessel function J_n(x). This n keeps that to a few times 1e-4, or about -70 dB at the edge of the
// range.
int nodes_for(double x) {
    return int(std::ceil(x + 2.6 * std::cbrt(x) + 1.5));
}

Factors factors_of(const RealRows& matrix) {
    return {matrix.data(), int(matrix.rows()), int(matrix.cols()), matrix.cols(), 1};
}

} // namespace

void TimeNodes::keep_rows(const std::vector<double>& row_weight) {
    *this = {};
    for (size_t l = 0; l < row_weight.size(); ++l)
        if (row_weight[l] > 0) {
            time.push_back(double(l) - 0.5 * double(row_weight.size() - 1));
            weight.push_back(row_weight[l]);
        }
}

void TimeNodes::place(const std::vector<double>& row_weight, double fastest) {
    if (fastest == placed_fastest_ && row_weight == placed_weight_)
        return;
    *this = {};
    const auto used = [](double w) { return w > 0; };
    const int first = int(std::find_if(row_weight.begin(), row_weight.end(), used) - row_weight.begin());
    const int rows =
        int(row_weight.rend() - std::find_if(row_weight.rbegin(), row_weight.rend(), used)) - first;
    const int pieces = (rows + kLongestPiece - 1) / kLongestPiece;
    for (int i = 0; i < pieces; ++i) {
        const int start = first + int(long(rows) * i / pieces),
                  end = first + int(long(rows) * (i + 1) / pieces);
        const int count = nodes_for(fastest * (end - start) / 2);
        if (count >
            kMostNodesPerRow * double(std::count_if(&row_weight[start], row_weight.data() + end, used))) {
            keep_rows(row_weight);
            break;
        }
        add_piece(row_weight, start, end, count);
    }
    placed_weight_ = row_weight, placed_fastest_ = fastest;
}

// The method of Golub and Welsch: the nodes are the eigenvalues of the matrix that holds the three-term
// recurrence of the orthonormal polynomials.
void TimeNodes::add_piece(const std::vector<double>& row_weight, int first, int end, int count) {
    const int rows = end - first;
    const Eigen::VectorXd root = Eigen::Map<const Eigen::VectorXd>(&row_weight[first], rows).cwiseSqrt();
    const Eigen::VectorXd t = Eigen::VectorXd::LinSpaced(rows, -1, 1);
    Eigen::MatrixXd basis(rows, count); // each column is an orthonormal polynomial times `root`
    Eigen::VectorXd diagonal(count), beside(count - 1), next;
    basis.col(0) = root.normalized();
    for (int n = 0; n < count; ++n) {
        next = t.cwiseProduct(basis.col(n));
        diagonal[n] = next.dot(basis.col(n));
        if (n + 1 == count)
            break;
        // Against all earlier ones, since gaps in the weights make the bare recurrence drift.
        for (int pass = 0; pass < 2; ++pass)
            next -= basis.leftCols(n + 1) * (basis.leftCols(n + 1).transpose() * next);
        beside[n] = next.norm();
        basis.col(n + 1) = next / beside[n];
    }
    Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver;
    solver.computeFromTridiagonal(diagonal, beside);

    const Eigen::VectorXd root_weight = root.norm() * solver.eigenvectors().row(0).transpose();
    const Eigen::VectorXd inverse_root = (root.array() > 0).select(root.cwiseInverse(), 0);
    const Eigen::MatrixXd modes = inverse_root.asDiagonal() * basis * solver.eigenvectors();
    pieces_.push_back({first, size(), (modes * root_weight.asDiagonal()).cast<float>(),
                       (modes * root_weight.cwiseInverse().asDiagonal()).transpose().cast<float>()});
    const double middle = 0.5 * (first + end - 1) - 0.5 * double(row_weight.size() - 1);
    for (int r = 0; r < count; ++r) {
        time.push_back(middle + 0.5 * (rows - 1) * solver.eigenvalues()[r]);
        weight.push_back(root_weight[r] * root_weight[r]);
    }

    // A walk is a sum of unit steps, and each step adds what its polynomial leaves of it.
    Eigen::RowVectorXd along = Eigen::RowVectorXd::Zero(count);
    double energy = 0;
    for (int l = 0; l + 1 < rows; ++l) {
        along += root[l] * basis.row(l);
        energy += root[l] * root[l];
        walk_outside += energy - along.squaredNorm();
    }
}

void TimeNodes::reduce(const float* weighted, int width, float* nodes) const {
    for (const Piece& piece : pieces_)
        multiply(factors_of(piece.to_nodes), weighted + size_t(piece.first_row) * width, width,
                 nodes + size_t(piece.first_node) * width);
}

void TimeNodes::expand(const float* nodes, int width, float* rows) const {
    const Piece& last = pieces_.back();
    std::fill_n(rows, size_t(pieces_[0].first_row) * width, 0.f);
    std::fill(rows + size_t(last.first_row + last.to_rows.rows()) * width,
              rows + placed_weight_.size() * width, 0.f);
    for (const Piece& piece : pieces_)
        multiply(factors_of(piece.to_rows), nodes + size_t(piece.first_node) * width, width,
                 rows + size_t(piece.first_row) * width);
}

} // namespace gr::multipath
