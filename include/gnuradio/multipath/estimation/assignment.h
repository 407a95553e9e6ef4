// The linear assignment problem, in which rows and columns may stay unpaired.
#pragma once

#include <Eigen/Core>

#include <vector>

namespace gr::multipath {

constexpr int kUnpaired = -1;

// Returns a column or kUnpaired for each row, such that no column is used twice and the sum of
// benefit(row, column) is greatest. Only pairs with a positive benefit are made.
std::vector<int> best_assignment(const Eigen::MatrixXd& benefit);

} // namespace gr::multipath
