#include <gnuradio/multipath/fit/solver/gains.h>

namespace gr::multipath {
namespace {

// The prior on the gains ends where their powers add up to this many times the frame's. At a high SNR the
// likelihood outweighs any smooth prior, and a pair that cancels could grow without bound. Two equal paths
// of opposite phase reach ten when they are a quarter of a cell apart.
constexpr double kMostPower = 10;

// The squared length of L^-1 x, for the first `count` rows of a factor.
double whitened_power(const Dense& factor, const double* values, int count) {
    std::vector<double> x(values, values + count);
    double total = 0;
    for (int j = 0; j < count; ++j) {
        const double value = x[j] / factor(j, j);
        for (int i = j + 1; i < count; ++i)
            x[i] -= factor(i, j) * value;
        total += value * value;
    }
    return total;
}

} // namespace

// Complex overlaps become the real matrix [Re, -Im; Im, Re]. The groups go from last to first, so that what
// the last writes past a block's end is overwritten.
void GainSolver::fill(const std::vector<CDoubles>& overlaps, int size, int count, int sides, double ridge) {
    const int groups = groups_for(size);
    gram_.zero_from(count, count + sides, count, kDoubles);
    for (int q = 0; q < size; ++q) {
        double *real = gram_.column(q), *imaginary = count > size ? gram_.column(size + q) : nullptr;
        for (int group = groups - 1; group >= (imaginary ? 0 : q / kDoubles); --group) {
            const CDoubles value = overlaps[q * groups + group];
            store(value.re, real + group * kDoubles);
            if (imaginary)
                store(value.im, real + size + group * kDoubles),
                    store(value.re, imaginary + size + group * kDoubles);
        }
    }
    for (int j = 0; j < count; ++j) {
        gram_(j, j) += ridges[j < size ? j : j - size] + ridge;
        for (int side = 0; side < sides; ++side)
            gram_(count + side, j) = projections[side * count + j];
    }
}

// Where the gains would pass kMostPower, a ridge on all of them is the Lagrange multiplier that holds them
// there. Newton's method finds it, as for the step of a trust region.
void GainSolver::solve(const std::vector<CDoubles>& overlaps, bool are_real, int antennas, Model& model) {
    const int size = model.size(), count = are_real ? size : 2 * size,
              sides = are_real ? 2 * antennas : antennas;
    solution_.resize(projections.size());
    for (double ridge = 0;;) {
        fill(overlaps, size, count, sides, ridge);
        factorise(gram_, count);
        for (int j = 0; j < count; ++j)
            for (int side = 0; side < sides; ++side)
                solution_[side * count + j] = gram_(count + side, j);
        substitute_back(gram_, count, sides, solution_.data());
        double power = 0, whitened = 0;
        for (double part : solution_)
            power += part * part;
        const double excess = std::sqrt(power / (kMostPower * antennas)) - 1;
        if (!(excess > 1e-6)) // which takes about four steps
            break;
        for (int side = 0; side < sides; ++side)
            whitened += whitened_power(gram_, &solution_[side * count], count);
        ridge += excess * power / whitened;
    }
    for (int p = 0; p < size; ++p)
        for (int m = 0; m < antennas; ++m)
            model.components[p].gains[m] = {solution_[2 * m * size + p], solution_[(2 * m + 1) * size + p]};
}

} // namespace gr::multipath
