#include <gnuradio/multipath/estimation/folded_axis.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {
namespace {

// Nodes and weights that are symmetric in theory come out of the eigenvalue solver equal to about 1e-13.
constexpr double kSame = 1e-10;

// The weights' even and odd parts at one fold, times x^n.
struct FoldedWeight {
    double even[3], odd[3];
    int fold;
};

// With conj(u_p) u_q = c + j s at x, the two points of a fold give x^n (even c + j odd s) for an even n, and
// x^n (odd c + j even s) for an odd one. `Count` values of q share the loads.
template <bool Symmetric, int Count>
void sum_moments(const Waves& waves, const std::vector<FoldedWeight>& weights, int group, int q,
                 AxisMoments* out) {
    Doubles even[Count][3]{}, odd[Count][3]{};
    for (const FoldedWeight& weight : weights) {
        const CDoubles own = waves.group_at(weight.fold, group);
        const double* other =
            reinterpret_cast<const double*>(&waves.group_at(weight.fold, q / kDoubles)) + q % kDoubles;
#pragma GCC unroll 2
        for (int i = 0; i < Count; ++i) {
            const Doubles c = own.re * other[i] + own.im * other[i + kDoubles],
                          s = own.re * other[i + kDoubles] - own.im * other[i];
            even[i][0] += c * weight.even[0], even[i][1] += s * weight.even[1],
                even[i][2] += c * weight.even[2];
            if (!Symmetric)
                odd[i][0] += s * weight.odd[0], odd[i][1] += c * weight.odd[1],
                    odd[i][2] += s * weight.odd[2];
        }
    }
    for (int i = 0; i < Count; ++i)
        out[i] = {{{even[i][0], odd[i][0]}, {odd[i][1], even[i][1]}, {even[i][2], odd[i][2]}}};
}

} // namespace

void FoldedAxis::assign(const std::vector<double>& x) {
    if (x == points)
        return;
    points = x, folds.clear();
    std::vector<int> order(x.size());
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](int a, int b) { return std::abs(x[a]) < std::abs(x[b]); });
    for (int point : order) {
        const auto side = x[point] < 0 ? &Fold::below : &Fold::above;
        if (folds.empty() || std::abs(x[point]) - folds.back().x > kSame || folds.back().*side != kNone)
            folds.push_back({std::abs(x[point]), kNone, kNone});
        folds.back().*side = point;
    }
    const int first = !folds.empty() && folds[0].x != 0;
    is_comb = x.size() == 2 * folds.size() - !first;
    for (int i = 0; i < size(); ++i)
        is_comb &= folds[i].x == first + i;
}

void FoldedAxis::fold(const CVec* rows, int vectors, std::vector<CVec>& folded) const {
    folded.resize(size_t(2) * size() * vectors);
    CVec* out = folded.data();
    for (const auto& [x, above, below] : folds) {
        for (int v = 0; v < vectors; ++v) {
            const CVec a = above == kNone ? CVec{} : rows[size_t(above) * vectors + v],
                       b = below == kNone ? CVec{} : rows[size_t(below) * vectors + v];
            out[v] = a + b, out[vectors + v] = {a.im - b.im, b.re - a.re};
        }
        out += 2 * vectors;
    }
}

void Waves::steer(const FoldedAxis& axis, const std::vector<double>& slopes) {
    count_ = int(slopes.size()), groups_ = groups_for(count_);
    values_.resize(size_t(axis.size()) * groups_), half_turns_.resize(groups_);
    for (int group = 0; group < groups_; ++group) {
        Doubles slope{}, used{};
        for (int p = group * kDoubles, lane = 0; lane < kDoubles && p < count_; ++p, ++lane)
            slope[lane] = slopes[p], used[lane] = 1;
        // Neighbouring subcarriers or symbols differ by one turn, which is cheaper than a sine. It is brought
        // to a magnitude of exactly one, so that thousands of turns do not drift.
        CDoubles& half = half_turns_[group] = unit_phasor(slope / 2);
        const Doubles correction = used * (1.5 - 0.5 * (half.re * half.re + half.im * half.im));
        half = {half.re * correction, half.im * correction};
        const CDoubles turn = half * half;
        CDoubles value{used, Doubles{}};
        for (int i = 0; i < axis.size(); ++i) {
            if (axis.folds[i].x == (i ? axis.folds[i - 1].x : 0) + 1)
                value = value * turn;
            else if (axis.folds[i].x != 0)
                value = unit_phasor(slope * axis.folds[i].x), value = {value.re * used, value.im * used};
            values_[size_t(i) * groups_ + group] = value;
        }
    }
}

void Waves::unfold(const FoldedAxis& axis, std::vector<CVec>& out) const {
    const int vectors = vectors_for(int(axis.points.size()));
    out.resize(size_t(groups_) * kDoubles * vectors);
    const size_t stride = size_t(2) * kLanes * vectors;
    for (int i = 0; i < axis.size(); ++i) {
        const auto& fold = axis.folds[i];
        for (const auto& [k, sign] : {std::pair(fold.above, 1.0), std::pair(fold.below, -1.0)}) {
            if (k == FoldedAxis::kNone)
                continue;
            float* target = reinterpret_cast<float*>(out.data()) + k + k / kLanes * kLanes;
            for (int group = 0; group < groups_; ++group) {
                using Floats = float __attribute__((vector_size(sizeof(Doubles) / 2)));
                const CDoubles& value = group_at(i, group);
                const Floats re = __builtin_convertvector(value.re, Floats),
                             im = __builtin_convertvector(value.im * sign, Floats);
                for (int lane = 0; lane < kDoubles; ++lane, target += stride)
                    target[0] = re[lane], target[kLanes] = im[lane];
            }
        }
    }
}

// With equal weights on the whole numbers from -N to N, the moments are 1, -j d/dy and -d^2/dy^2 of the
// Dirichlet kernel at the difference y of two slopes. With a = N + 1/2, s = sin(y / 2) and c = cos(y / 2):
//
//   D = sin(a y) / s,   D' = G s,   D'' = -N (N + 1) D - G c,   G = (a cos(a y) - c D / 2) / s^2
//
// G cancels for a small s. There D is taken from its series in s^2, and G is c times its derivative by s^2.
void Waves::moments_of_comb(const FoldedAxis& axis, double weight, std::vector<AxisMoments>& out) const {
    // Up to a s = 1/4, seven terms are exact to double precision. Beyond, G loses less than two digits.
    constexpr int kTerms = 7;
    const double n = axis.folds.back().x, a = n + 0.5, small = 1 / (16 * a * a);
    const double missing = axis.folds[0].x; // one if zero is left out
    double series[kTerms] = {2 * a};
    for (int k = 1; k < kTerms; ++k)
        series[k] = series[k - 1] * (k - 1 - n) * (k + n) / (k * (k + 0.5));
    for (int q = 0; q < count_; ++q) {
        const Complex half = half_turns_[q / kDoubles].get(q % kDoubles),
                      edge = at(axis.size() - 1, q) * half;
        for (int group = q / kDoubles; group < groups_; ++group) {
            const CDoubles& own = half_turns_[group];
            const auto [c, s] = conj(own) * half;
            const auto [cosine, sine] = conj(group_at(axis.size() - 1, group) * own) * edge;
            const Doubles u = s * s;
            Doubles near = series[kTerms - 1] - Doubles{}, slope{};
            for (int k = kTerms - 2; k >= 0; --k)
                slope = slope * u + near, near = near * u + series[k];
            const Doubles inverse = 1 / (u < small ? 1 - Doubles{} : s), far = sine * inverse;
            const Doubles D = u < small ? near : far,
                          G = u < small ? slope * c : (a * cosine - c * far / 2) * inverse * inverse;
            const Doubles used = own.re == 0 && own.im == 0 ? Doubles{} : weight - Doubles{};
            out[pair_index(group, q)] = {CDoubles{used * (D - missing), Doubles{}},
                                         CDoubles{Doubles{}, -used * G * s},
                                         CDoubles{used * (n * (n + 1) * D + G * c), Doubles{}}};
        }
    }
}

void Waves::moments(const FoldedAxis& axis, const double* weight, std::vector<AxisMoments>& out) const {
    out.resize(pair_index(groups_, 0));
    if (axis.is_comb && std::equal(weight + 1, weight + axis.points.size(), weight))
        return moments_of_comb(axis, *weight, out);
    thread_local std::vector<FoldedWeight> kept;
    std::vector<FoldedWeight>& weights = kept;
    weights.clear();
    bool symmetric = true;
    for (int i = 0; i < axis.size(); ++i) {
        const auto [x, above, below] = axis.folds[i];
        const double a = above == axis.kNone ? 0 : weight[above], b = below == axis.kNone ? 0 : weight[below];
        const double even = a + b, odd = a - b;
        symmetric &= x < kSame || std::abs(odd) <= kSame * even;
        if (even > 0)
            weights.push_back({{even, x * even, x * x * even}, {odd, x * odd, x * x * odd}, i});
    }
    for (int group = 0; group < groups_; ++group)
        for (int q = 0, end = std::min(count_, (group + 1) * kDoubles); q < end; q += 1 + symmetric) {
            AxisMoments* target = &out[pair_index(group, q)];
            symmetric ? sum_moments<true, 2>(*this, weights, group, q, target)
                      : sum_moments<false, 1>(*this, weights, group, q, target);
        }
}

} // namespace gr::multipath
