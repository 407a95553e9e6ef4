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

#include <gnuradio/multipath/numeric/doubles.h>

#include <vector>

namespace gr::multipath {

struct FoldedAxis {
    static constexpr int kNone = -1;
    // Nodes and weights that are symmetric in theory come out of the eigenvalue solver equal to about 1e-13.
    static constexpr double kSame = 1e-10;
    struct Fold {
        double x;         // at least zero; the folds are in rising order
        int above, below; // the points at x and at -x, or kNone
    };
    struct Parts {
        double x, even, odd;
    };

    void assign(const std::vector<double>& x);
    int size() const { return int(folds.size()); }

    // From a row of vectors for each point, makes the rows `even` and `odd` of each fold in turn.
    void fold(const CVec* rows, int vectors, std::vector<CVec>& folded) const;

    // exp(j slope x) at each point, in single precision.
    void turn(double slope, CVec* out) const {
        const bool is_small = std::abs(slope) * folds.back().x < kPi / 4;
        for (const Vec& x : lanes)
            *out++ = is_small ? small_phasor(x * float(slope)) : unit_phasor(x * float(slope));
    }

    // The sum and the difference of a fold's weights. A difference that is mere rounding is zero.
    Parts parts_of(const double* weight, int fold) const {
        const auto [x, above, below] = folds[fold];
        const double a = above == kNone ? 0 : weight[above], b = below == kNone ? 0 : weight[below];
        return {x, a + b, x < kSame || std::abs(a - b) <= kSame * (a + b) ? 0 : a - b};
    }

    std::vector<double> points;
    std::vector<Fold> folds;
    bool is_evenly_spaced = false; // whether the folds follow in steps of one, from 0, 1/2 or 1
    bool is_comb = false; // whether the points are all whole numbers from -N to N, with or without zero

    // For each point, in whole vectors: its fold, its x and the sign of that. Spare lanes repeat the first
    // point.
    std::vector<int> fold_of;
    std::vector<Vec> lanes, signs;
};

// The plane waves u_p = exp(j slope_p x) of all components along one axis, with a lane for each component of
// a group. Lanes past the last component are zero.
class Waves {
public:
    template <typename Slope> void steer(const FoldedAxis& axis, int count, Slope slope_of) {
        count_ = count, groups_ = groups_for(count);
        slopes_.assign(groups_, Doubles{});
        for (unsigned p = 0; p < unsigned(count); ++p)
            slopes_[p / kDoubles][p % kDoubles] = slope_of(p);
        find_values(axis);
    }

    int size() const { return count_; }
    int groups() const { return groups_; }
    // At a fold's x.
    const CDoubles& group_at(int fold, int group) const { return values_[size_t(fold) * groups_ + group]; }
    Complex at(int fold, unsigned p) const { return group_at(fold, p / kDoubles).get(p % kDoubles); }
    // Only on a comb: at x = 1/2, and at half a step past the last point.
    const CDoubles& half_turn(int group) const { return half_turns_[group]; }
    const CDoubles& edge(int group) const { return edges_[group]; }

    // Makes a row of vectors for each component, with its wave at each point.
    void unfold(const FoldedAxis& axis, std::vector<CVec>& out) const;

    // Makes a row of `width` floats for each fold's cosines and one for its sines. A row has a value for each
    // component, and after those the same of x u_p divided by j, if `width` leaves room.
    void to_factors(const FoldedAxis& axis, int width, std::vector<float>& out) const;

private:
    void find_values(const FoldedAxis& axis);

    int count_ = 0, groups_ = 0;
    std::vector<Doubles> slopes_;
    std::vector<CDoubles> values_, half_turns_, edges_;
};

} // namespace gr::multipath
