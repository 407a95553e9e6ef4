// An axis of time or frequency, folded about its middle.
//
// A plane wave exp(j slope x) has the same cosine at x and -x, and the opposite sine. So a sum over both
// points needs only real factors, which halves the work:
//
//   exp(-j slope x) z(x) + exp(j slope x) z(-x)  =  cos(slope x) even + sin(slope x) odd
//   even = z(x) + z(-x),   odd = -j (z(x) - z(-x))
//
// The points need not be symmetric. One without a partner only saves nothing.
#pragma once

#include <gnuradio/multipath/estimation/doubles.h>

#include <array>
#include <vector>

namespace gr::multipath {

struct FoldedAxis {
    static constexpr int kNone = -1;
    struct Fold {
        double x;         // at least zero; the folds are in rising order
        int above, below; // the points at x and at -x, or kNone
    };

    void assign(const std::vector<double>& x);
    int size() const { return int(folds.size()); }

    // From a row of vectors for each point, makes the rows `even` and `odd` of each fold in turn.
    void fold(const CVec* rows, int vectors, std::vector<CVec>& folded) const;

    std::vector<double> points;
    std::vector<Fold> folds;
    bool is_comb = false; // whether the points are all whole numbers from -N to N, with or without zero
};

// [n] is the weighted sum of x^n conj(u_p) u_q, with a lane for each p of a group.
using AxisMoments = std::array<CDoubles, 3>;

// Holds each group of p with every q up to that group's last.
constexpr int pair_index(int group, int q) {
    return kDoubles * group * (group + 1) / 2 + q;
}

// The plane waves u_p = exp(j slope_p x) of all components along one axis.
class Waves {
public:
    void steer(const FoldedAxis& axis, const std::vector<double>& slopes);

    int groups() const { return groups_; }
    // At a fold's x. Lanes past the last component are zero.
    const CDoubles& group_at(int fold, int group) const { return values_[size_t(fold) * groups_ + group]; }
    Complex at(int fold, int p) const { return group_at(fold, p / kDoubles).get(p % kDoubles); }

    // Makes a row of vectors for each component, with its wave at each point. Spare lanes keep their values.
    void unfold(const FoldedAxis& axis, std::vector<CVec>& out) const;

    // Takes a weight for each point, and fills `out` in the order of pair_index.
    void moments(const FoldedAxis& axis, const double* weight, std::vector<AxisMoments>& out) const;

private:
    void moments_of_comb(const FoldedAxis& axis, double weight, std::vector<AxisMoments>& out) const;

    int count_ = 0, groups_ = 0;
    std::vector<CDoubles> values_, half_turns_; // the latter at x = 1/2, for each group
};

} // namespace gr::multipath
