// Shortens a frame to the few rows that its Doppler range needs.
//
// Within the Doppler range, the channel of a subcarrier is very nearly a polynomial h of low degree in time.
// With the nodes t_r and weights w_r of the Gauss quadrature for the rows' weights u_l,
//
//   sum_l u_l |z_l - h(t_l)|^2  =  constant + sum_r w_r |p(t_r) - h(t_r)|^2
//
// where p is the least-squares polynomial through the data z. So the frame can be replaced by the values of p
// at the nodes, and a component is the same plane wave there as on the rows. The constant is what no
// component can explain. Long frames are cut into pieces, which keeps the cost in step with their length.
#pragma once

#include <Eigen/Core>

#include <vector>

namespace gr::multipath {

using RealRows = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

class TimeNodes {
public:
    // fastest: the largest Doppler, in radians per symbol. Rows without weight get no node.
    void place(const std::vector<double>& row_weight, double fastest);
    // Makes each row that has weight a node.
    void keep_rows(const std::vector<double>& row_weight);

    int size() const { return int(time.size()); }
    bool shortens() const { return !pieces_.empty(); }

    // For a frame that is shortened. `weighted` holds u_l z_l, in rows of `width` floats; the result is p at
    // the nodes.
    void reduce(const float* weighted, int width, float* nodes) const;
    // The polynomial through these values, on the rows that have weight; zero on the others.
    void expand(const float* nodes, int width, float* rows) const;

    std::vector<double> time, weight; // in symbols from the middle of the frame, in rising order
    // The expected weighted energy that a random walk with unit steps has outside the polynomials.
    double walk_outside = 0;

private:
    struct Piece {
        int first_row, first_node;
        RealRows to_rows, to_nodes;
    };
    void add_piece(const std::vector<double>& row_weight, int first, int end, int count);

    std::vector<Piece> pieces_;
    std::vector<double> placed_weight_; // frames of one length mostly share their nodes
    double placed_fastest_ = 0;
};

} // namespace gr::multipath
