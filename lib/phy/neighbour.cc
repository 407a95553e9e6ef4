#include <gnuradio/multipath/phy/layout.h>
#include <gnuradio/multipath/phy/neighbour.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// How far the other quarters of the band must lie below the first: 4, 11 and 16 dB. A skirt of 4 dB a
// megahertz gives 8, 17 and 25 dB. Rayleigh fading passes in up to 0.2% of the frames.
constexpr std::array<float, 3> kFalls = {0.4f, 0.08f, 0.025f};
constexpr int kMostRows = 32; // enough to average out QAM's own power

} // namespace

int side_of_sender(const Streams& symbols, int rows) {
    std::array<float, 2 * kCarriers> squares{};
    for (const Sample* own : symbols)
        for (int row = 0; row < std::min(rows, kMostRows); ++row)
            for (int i = 0; i < 2 * kCarriers; ++i)
                squares[i] += parts_of(own + row * kCarriers)[i] * parts_of(own + row * kCarriers)[i];
    std::array<float, 4> quarters{};
    for (int i = 0; i < 2 * kCarriers; ++i)
        quarters[i / (kCarriers / 2)] += squares[i];
    // The lower edge of the channel above lies nearest to the passband.
    const int side = quarters[0] > quarters[3] ? 1 : -1;
    if (side < 0)
        std::reverse(quarters.begin(), quarters.end());
    for (int quarter = 1; quarter < 4; ++quarter)
        if (!(quarters[quarter] < kFalls[quarter - 1] * quarters[0]))
            return 0;
    return side;
}

} // namespace gr::multipath
