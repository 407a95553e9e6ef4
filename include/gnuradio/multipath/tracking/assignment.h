// Pairs rows with columns for the greatest product of their odds.
#pragma once

#include <vector>

namespace gr::multipath {

constexpr int kUnpaired = -1;

// A row and a column that may be paired. Leaving both unpaired has odds of one.
struct Candidate {
    int row, column;
    double odds;
};

// Gives each row's column, or kUnpaired. The candidates must be in order of their rows.
void best_assignment(const std::vector<Candidate>& candidates, int rows, std::vector<int>& column_of);

} // namespace gr::multipath
