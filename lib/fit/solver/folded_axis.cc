#include <gnuradio/multipath/fit/solver/folded_axis.h>

#include <algorithm>
#include <numeric>

namespace gr::multipath {

void FoldedAxis::assign(const std::vector<double>& x) {
    if (x == points)
        return;
    points = x, folds.clear();
    std::vector<int> order(x.size());
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](int a, int b) { return std::abs(x[a]) < std::abs(x[b]); });
    lanes.resize(vectors_for(int(x.size()))), signs.resize(lanes.size()),
        fold_of.resize(signs.size() * kLanes);
    for (int point : order) {
        const auto side = x[point] < 0 ? &Fold::below : &Fold::above;
        if (folds.empty() || std::abs(x[point]) - folds.back().x > kSame || folds.back().*side != kNone)
            folds.push_back({std::abs(x[point]), kNone, kNone});
        folds.back().*side = point, fold_of[point] = size() - 1;
    }
    for (size_t lane = 0; lane < fold_of.size(); ++lane) {
        const size_t point = lane < x.size() ? lane : 0;
        fold_of[lane] = fold_of[point];
        lanes[lane / kLanes][lane % kLanes] = float(x[point]);
        signs[lane / kLanes][lane % kLanes] = x[point] < 0 ? -1 : 1;
    }
    const double first = folds.empty() ? -1 : folds[0].x;
    is_evenly_spaced = first == 0 || first == 0.5 || first == 1;
    for (int i = 0; i < size(); ++i)
        is_evenly_spaced &= folds[i].x == first + i;
    is_comb = is_evenly_spaced && first != 0.5 && x.size() == 2 * folds.size() - (first == 0);
}

void FoldedAxis::fold(const CVec* rows, int vectors, std::vector<CVec>& folded) const {
    make_room(folded, size_t(2) * size() * vectors);
    CVec* out = folded.data();
    for (const auto [x, above, below] : folds) {
        for (int v = 0; v < vectors; ++v) {
            const CVec a = above == kNone ? CVec{} : rows[size_t(above) * vectors + v],
                       b = below == kNone ? CVec{} : rows[size_t(below) * vectors + v];
            out[v] = a + b, out[vectors + v] = {a.im - b.im, b.re - a.re};
        }
        out += 2 * vectors;
    }
}

// Neighbouring subcarriers or symbols differ by one turn, which is cheaper than a sine.
void Waves::find_values(const FoldedAxis& axis) {
    const int groups = groups_, folds = axis.size();
    make_room(values_, size_t(folds) * groups), make_room(half_turns_, groups), make_room(edges_, groups);
    const FoldedAxis::Fold* fold = axis.folds.data();
    for (int group = 0; group < groups; ++group) {
        const Doubles slope = slopes_[group],
                      used = lane_numbers() < count_ - group * kDoubles ? 1 - Doubles{} : Doubles{};
        CDoubles* value = values_.data() + group;
        if (!axis.is_evenly_spaced) {
            // Two at a time, so that neither waits for its own polynomial.
            for (int i = 0; i < folds; i += 2, value += 2 * groups) {
                const auto [one, two] =
                    unit_phasors(slope * fold[i].x, slope * fold[std::min(i + 1, folds - 1)].x);
                value[0] = one * used;
                if (i + 1 < folds)
                    value[groups] = two * used;
            }
            continue;
        }
        // It is brought to a magnitude of exactly one, so that thousands of turns do not drift.
        CDoubles half = unit_phasor(slope / 2);
        half = half * (used * (1.5 - 0.5 * (half.re * half.re + half.im * half.im)));
        const CDoubles turn = half * half, twice = turn * turn;
        CDoubles one = fold[0].x == 0   ? CDoubles{used, Doubles{}}
                       : fold[0].x == 1 ? turn
                                        : half,
                 two = one * turn;
        for (int i = 0; i < folds; i += 2, value += 2 * groups, one = one * twice, two = two * twice) {
            value[0] = one;
            if (i + 1 < folds)
                value[groups] = two;
        }
        half_turns_[group] = half, edges_[group] = group_at(folds - 1, group) * half;
    }
}

void Waves::unfold(const FoldedAxis& axis, std::vector<CVec>& out) const {
    const long vectors = long(axis.signs.size()), groups = groups_;
    make_room(out, groups * kDoubles * vectors);
    for (long v = 0; v < vectors; ++v) {
        const CDoubles* points[kLanes];
        for (int lane = 0; lane < kLanes; ++lane)
            points[lane] = values_.data() + axis.fold_of[v * kLanes + lane] * groups;
        const Vec sign = axis.signs[v];
        CVec* target = out.data() + v;
        for (long group = 0; group < groups; ++group) {
            Vec re[kDoubles], im[kDoubles];
            transpose_to_floats([&](int lane) { return points[lane][group].re; }, re);
            transpose_to_floats([&](int lane) { return points[lane][group].im; }, im);
            for (int p = 0; p < kDoubles; ++p, target += vectors)
                *target = {re[p], im[p] * sign};
        }
    }
}

void Waves::to_factors(const FoldedAxis& axis, int width, std::vector<float>& out) const {
    const int count = count_, groups = groups_;
    make_room(out, size_t(2) * axis.size() * width + kDoubles);
    float* target = out.data();
    // A group may reach past its part's end, where the next part then overwrites it.
    const auto put = [&](const CDoubles* values, Doubles CDoubles::*part, double factor) {
        for (int group = 0; group < groups; ++group)
            store(values[group].*part * factor, target + group * kDoubles);
        target += count;
    };
    for (int i = 0; i < axis.size(); ++i) {
        const CDoubles* values = values_.data() + size_t(i) * groups;
        const double x = axis.folds[i].x;
        put(values, &CDoubles::re, 1);
        if (width > count)
            put(values, &CDoubles::im, -x);
        put(values, &CDoubles::im, 1);
        if (width > count)
            put(values, &CDoubles::re, x);
    }
}

} // namespace gr::multipath
