#include <gnuradio/multipath/fit/ghosts.h>
#include <gnuradio/multipath/fit/power.h>

#include <algorithm>

namespace gr::multipath {
namespace {

constexpr double kDetectable = 10; // in noise variances; about the search's own threshold

void scale(Wave& wave, Complex factor) {
    for (Complex& gain : wave.gains)
        gain *= factor;
}

} // namespace

void add_ghosts(const std::vector<double>& delays, const std::vector<Complex>& taps, double cells,
                Estimate& estimate) {
    std::vector<Wave> ghosts;
    const auto spread = [&](Wave& wave) {
        for (size_t n = 1; n < taps.size(); ++n)
            if (power_of(wave) * std::norm(taps[n]) * cells > kDetectable * estimate.noise) {
                Wave& ghost = ghosts.emplace_back(wave);
                ghost.delay += delays[n], scale(ghost, taps[n]);
            }
        scale(wave, taps[0]);
    };
    std::for_each(estimate.paths.begin(), estimate.paths.end(), spread);
    std::for_each(estimate.scatter.begin(), estimate.scatter.end(), spread);
    estimate.scatter.insert(estimate.scatter.end(), ghosts.begin(), ghosts.end());
    std::sort(estimate.scatter.begin(), estimate.scatter.end(),
              [](const Wave& a, const Wave& b) { return a.delay < b.delay; });
}

} // namespace gr::multipath
