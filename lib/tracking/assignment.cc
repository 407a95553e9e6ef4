#include <gnuradio/multipath/tracking/assignment.h>

#include <algorithm>
#include <cmath>
#include <limits>

namespace gr::multipath {
namespace {

// Gives each row its best column, which is the answer unless two rows want the same.
bool assign_without_conflict(const std::vector<Candidate>& candidates, std::vector<int>& column_of) {
    for (auto next = candidates.begin(); next != candidates.end();) {
        auto best = next;
        for (; next != candidates.end() && next->row == best->row; ++next)
            best = next->odds > best->odds ? next : best;
        if (!(best->odds > 1))
            continue;
        if (std::count(column_of.begin(), column_of.end(), best->column))
            return false;
        column_of[best->row] = best->column;
    }
    return true;
}

} // namespace

// This is the Hungarian method by shortest augmenting paths. It adds one row at a time, and keeps potentials
// u and v with cost(i, j) - u[i] - v[j] >= 0, where equality holds for the pairs made so far. The cost is
// minus the logarithm of the odds. There is a spare column of no cost for each row, so that any row can stay
// unpaired.
void best_assignment(const std::vector<Candidate>& candidates, int rows, std::vector<int>& column_of) {
    column_of.assign(rows, kUnpaired);
    if (assign_without_conflict(candidates, column_of))
        return;
    std::vector<int> wanted; // Only these columns can be paired.
    wanted.reserve(candidates.size());
    std::vector<double> costs(candidates.size() * rows);
    for (const auto& [row, own, odds] : candidates) {
        const size_t j = std::find(wanted.begin(), wanted.end(), own) - wanted.begin();
        if (j == wanted.size())
            wanted.push_back(own);
        costs[j * rows + row] = std::min(-std::log(odds), 0.0);
    }
    const int real = int(wanted.size()), columns = real + rows;
    const int root = columns; // This column holds the row that is being added.
    const auto cost = [&](int i, int j) { return j < real ? costs[j * rows + i] : 0; };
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

    column_of.assign(rows, kUnpaired);
    for (int j = 0; j < real; ++j)
        if (column[j].row != kUnpaired && cost(column[j].row, j) < 0)
            column_of[column[j].row] = wanted[j];
}

} // namespace gr::multipath
