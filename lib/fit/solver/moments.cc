#include <gnuradio/multipath/fit/solver/moments.h>

#include <algorithm>

namespace gr::multipath {

// With conj(u_p) u_q = c + j s at x, the two points of a fold give x^n (even c + j odd s) for an even n, and
// x^n (odd c + j even s) for an odd one. `Count` values of q share the loads.
template <bool Even, int Count> void Moments::sum_folds(const Waves& waves, int group, int q) {
    Doubles even[Count][3]{}, odd[Count][3]{};
    for (const FoldedWeight& weight : weights_) {
        const CDoubles own = waves.group_at(weight.fold, group);
        const double* other =
            reinterpret_cast<const double*>(&waves.group_at(weight.fold, q / kDoubles)) + q % kDoubles;
#pragma GCC unroll 4
        for (int i = 0; i < Count; ++i) {
            const Doubles c = own.re * other[i] + own.im * other[i + kDoubles],
                          s = own.re * other[i + kDoubles] - own.im * other[i];
            even[i][0] += c * weight.even[0], even[i][1] += s * weight.even[1],
                even[i][2] += c * weight.even[2];
            if (!Even)
                odd[i][0] += s * weight.odd[0], odd[i][1] += c * weight.odd[1],
                    odd[i][2] += s * weight.odd[2];
        }
    }
#pragma GCC unroll 4
    for (int i = 0; i < Count; ++i)
#pragma GCC unroll 3
        for (int n = 0; n < 3; ++n) {
            store(even[i][n], &even_[index(n, group * kDoubles, q + i)]);
            if (!Even)
                store(odd[i][n], &odd_[index(n, group * kDoubles, q + i)]);
        }
}

// With equal weights on the whole numbers from -N to N, the moments are 1, -j d/dy and -d^2/dy^2 of the
// Dirichlet kernel at the difference y of two slopes. With a = N + 1/2, s = sin(y / 2) and c = cos(y / 2):
//
//   D = sin(a y) / s,   D' = G s,   D'' = -N (N + 1) D - G c,   G = (a cos(a y) - c D / 2) / s^2
//
// G cancels for a small s. There D is taken from its series in s^2, and G is c times its derivative by s^2.
void Moments::sum_comb(const Waves& waves, const FoldedAxis& axis, double weight) {
    // Up to a s = 1/4, seven terms are exact to double precision. Beyond, G loses less than two digits.
    constexpr int kTerms = 7;
    const double n = axis.folds.back().x, a = n + 0.5, small = 1 / (16 * a * a);
    const double missing = axis.folds[0].x; // one if zero is left out
    double series[kTerms] = {2 * a};
    for (int k = 1; k < kTerms; ++k)
        series[k] = series[k - 1] * ((k - 1 - n) * (k + n) * (1 / (k * (k + 0.5))));
    for (int group = 0; group < waves.groups(); ++group) {
        const CDoubles half = conj(waves.half_turn(group)), edge = conj(waves.edge(group));
        const Doubles used = half.re == 0 && half.im == 0 ? Doubles{} : weight - Doubles{};
        for (int q = 0, end = std::min(waves.size(), (group + 1) * kDoubles); q < end; ++q) {
            const unsigned other = unsigned(q) / kDoubles, lane = unsigned(q) % kDoubles;
            const auto [c, s] = half * waves.half_turn(other).get(lane);
            const auto [cosine, sine] = edge * waves.edge(other).get(lane);
            const Doubles u = s * s;
            const auto is_near = u < small;
            const Doubles inverse = 1 / (is_near ? 1 - Doubles{} : s);
            Doubles D = sine * inverse, G = (a * cosine - c * D / 2) * inverse * inverse;
            if (any(is_near)) {
                Doubles near = series[kTerms - 1] - Doubles{}, slope{};
                for (int k = kTerms - 2; k >= 0; --k)
                    slope = slope * u + near, near = near * u + series[k];
                D = is_near ? near : D, G = is_near ? slope * c : G;
            }
            double* out = &even_[index(0, group * kDoubles, q)];
            const long next = stride_;
            store(used * (D - missing), out), store(-used * G * s, out + next);
            store(used * (n * (n + 1) * D + G * c), out + 2 * next);
        }
    }
}

// Fills the groups above the diagonal. Swapping p and q multiplies moments 0 and 2 by `sign`, and moment 1 by
// its negative.
void Moments::mirror(std::vector<double>& values, double sign) const {
    double* all = values.data();
    const long size = stride_, column = 3 * size;
    for (int q = kDoubles; q < size; q += kDoubles)
        for (int p = 0; p < q; p += kDoubles)
#pragma GCC unroll 3
            for (int n = 0; n < 3; ++n) {
                Doubles block[kDoubles];
                for (int i = 0; i < kDoubles; ++i)
                    block[i] = load(all + (p + i) * column + n * size + q) * (n == 1 ? -sign : sign);
                transpose(block);
                for (int i = 0; i < kDoubles; ++i)
                    store(block[i], all + (q + i) * column + n * size + p);
            }
}

void Moments::find(const Waves& waves, const FoldedAxis& axis, const double* weight) {
    stride_ = waves.groups() * kDoubles;
    const size_t room = 3 * stride_ * stride_ + kDoubles;
    make_room(even_, room);
    is_even_ = true;
    if (axis.is_comb && !std::memcmp(weight + 1, weight, (axis.points.size() - 1) * sizeof *weight)) {
        sum_comb(waves, axis, *weight);
        return mirror(even_, 1);
    }
    weights_.resize(axis.size());
    FoldedWeight* next = weights_.data();
    for (int i = 0; i < axis.size(); ++i) {
        const auto [x, even, odd] = axis.parts_of(weight, i);
        is_even_ &= odd == 0;
        if (even > 0)
            *next++ = {{even, x * even, x * x * even}, {odd, x * odd, x * x * odd}, i};
    }
    weights_.resize(next - weights_.data());
    if (!is_even_)
        make_room(odd_, room);
    for (int group = 0; group < waves.groups(); ++group)
        for (int q = 0, end = std::min(waves.size(), (group + 1) * kDoubles); q < end; q += 1 + is_even_)
            is_even_ ? sum_folds<true, 2>(waves, group, q) : sum_folds<false, 1>(waves, group, q);
    mirror(even_, 1);
    if (!is_even_)
        mirror(odd_, -1);
}

} // namespace gr::multipath
