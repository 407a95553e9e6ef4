// The inner products of all pairs of plane waves along one axis, from which every matrix of the fit is made:
//
//   moment_n(p, q) = sum_x weight(x) x^n conj(u_p) u_q,   n = 0, 1, 2
//
// The part of the weights that is even in x gives a real moment_0 and moment_2, and an imaginary moment_1.
// The odd part gives the rest, and is mostly absent.
#pragma once

#include <gnuradio/multipath/fit/solver/folded_axis.h>

namespace gr::multipath {

class Moments {
public:
    // Takes a weight for each point of the axis.
    void find(const Waves& waves, const FoldedAxis& axis, const double* weight);

    // Whether the weights have no odd part.
    bool is_even() const { return is_even_; }

    // Each has a lane for p and for the components after it. Lanes in the last component's group are zero
    // past it, and those beyond that group are finite.
    Doubles even(int n, int p, int q) const { return load(&even_[index(n, p, q)]); }
    Doubles odd(int n, int p, int q) const { return is_even_ ? Doubles{} : load(&odd_[index(n, p, q)]); }
    CDoubles at(int n, int p, int q) const {
        return n == 1 ? CDoubles{odd(n, p, q), even(n, p, q)} : CDoubles{even(n, p, q), odd(n, p, q)};
    }

private:
    struct FoldedWeight {
        double even[3], odd[3]; // times x^n
        int fold;
    };

    long index(int n, int p, int q) const { return (3 * q + n) * stride_ + p; }
    void sum_comb(const Waves& waves, const FoldedAxis& axis, double weight);
    template <bool Even, int Count> void sum_folds(const Waves& waves, int group, int q);
    void mirror(std::vector<double>& values, double sign) const;

    long stride_ = 0;
    bool is_even_ = true;
    std::vector<double> even_, odd_;
    std::vector<FoldedWeight> weights_;
};

} // namespace gr::multipath
