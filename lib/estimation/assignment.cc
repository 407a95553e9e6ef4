#include <gnuradio/multipath/estimation/assignment.h>

#include <algorithm>
#include <limits>
#include <optional>

namespace gr::multipath {

namespace {

// Each row's best column, which is the answer unless two rows want the same.
std::optional<std::vector<int>> without_conflict(const Eigen::MatrixXd& benefit) {
    std::vector<int> column_of(benefit.rows(), kUnpaired);
    for (int i = 0, j = 0; i < benefit.rows() && benefit.cols(); ++i)
        if (benefit.row(i).maxCoeff(&j) > 0) {
            if (std::count(column_of.begin(), column_of.end(), j))
                return std::nullopt;
            column_of[i] = j;
        }
    return column_of;
}

} // namespace

// This is the Hungarian method by shortest augmenting paths. It adds one row at a time, and keeps potentials
// u and v with cost(i, j) - u[i] - v[j] >= 0, where equality holds for the pairs made so far. The cost is
// minus the benefit. There is a spare column of no cost for each row, so that any row can stay unpaired.
std::vector<int> best_assignment(const Eigen::MatrixXd& benefit) {
    if (auto simple = without_conflict(benefit))
        return *simple;
    std::vector<int> wanted; // Only these columns can be paired.
    for (int j = 0; j < benefit.cols(); ++j)
        if (benefit.col(j).maxCoeff() > 0)
            wanted.push_back(j);
    const int rows = int(benefit.rows()), real = int(wanted.size()), columns = real + rows;
    const int root = columns; // This column holds the row that is being added.
    const auto cost = [&](int i, int j) { return j < real ? std::min(-benefit(i, wanted[j]), 0.0) : 0; };
    struct Column {
        double v = 0, distance = 0;
        int row = kUnpaired, previous = 0;
        bool reached = false;
    };
    std::vector<Column> column(columns + 1);
    std::vector<double> u(rows);

    for (int added = 0; added < rows; ++added) {
        for (Column& each : column)
            each.distance = std::numeric_limits<double>::infinity(), each.reached = false;
        column[root].row = added;
        int at = root;
        while (column[at].row != kUnpaired) {
            column[at].reached = true;
            const int i = column[at].row;
            int nearest = kUnpaired;
            for (int j = 0; j < columns; ++j) {
                if (column[j].reached)
                    continue;
                if (const double reduced = cost(i, j) - u[i] - column[j].v; reduced < column[j].distance)
                    column[j].distance = reduced, column[j].previous = at;
                if (nearest == kUnpaired || column[j].distance < column[nearest].distance)
                    nearest = j;
            }
            const double step = column[nearest].distance;
            for (Column& each : column)
                if (each.reached)
                    u[each.row] += step, each.v -= step;
                else
                    each.distance -= step;
            at = nearest;
        }
        for (; at != root; at = column[at].previous)
            column[at].row = column[column[at].previous].row;
    }

    std::vector<int> column_of(rows, kUnpaired);
    for (int j = 0; j < real; ++j)
        if (column[j].row != kUnpaired && cost(column[j].row, j) < 0)
            column_of[column[j].row] = wanted[j];
    return column_of;
}

} // namespace gr::multipath
