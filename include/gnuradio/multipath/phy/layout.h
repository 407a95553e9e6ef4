// The fixed numbers of the 802.11 OFDM PHY. Times are in samples at the channel bandwidth.
#pragma once

#include <gnuradio/multipath/phy/lanes.h>

#include <array>
#include <cstdint>
#include <vector>

namespace gr::multipath {

constexpr int kFftSize = 64;
constexpr int kPrefix = 16;
constexpr int kSymbolSamples = kFftSize + kPrefix;
constexpr int kCarriers = 52;
constexpr int kDataCarriers = 48;
constexpr int kMaxLength = 4095;
constexpr int kServiceBits = 16;
constexpr int kTailBits = 6;
constexpr int kSignalBits = 24;
constexpr int kScramblerPeriod = 127;

// Rows of Y and X: two long training symbols, SIGNAL, then the data.
constexpr int kSignalRow = 2;
constexpr int kHeaderRows = 3;

constexpr std::array<int, 4> kPilotColumns = {5, 19, 32, 46};
constexpr std::array<float, 4> kPilotSigns = {1, 1, 1, -1};

constexpr int subcarrier(int column) {
    return column < 26 ? column - 26 : column - 25;
}

constexpr std::array<int, kDataCarriers> kDataColumns = [] {
    std::array<int, kDataCarriers> found{};
    for (int column = 0, pilots = 0; column < kCarriers; ++column)
        if (pilots < 4 && column == kPilotColumns[pilots])
            ++pilots;
        else
            found[column - pilots] = column;
    return found;
}();

struct Rate {
    int signal_code; // R1..R4, with R1 in bit 0
    int carrier_bits;
    int data_bits; // per symbol
    float unit;    // half the distance between neighbouring constellation points

    // For bit b of data carrier c, at [c * carrier_bits + b]: its place in the symbol's share of the
    // unpunctured code. This one table does both puncturing and interleaving.
    std::vector<uint16_t> code_index;

    int axis_bits() const { return (carrier_bits + 1) / 2; }
};

const Rate& rate(int mcs);
int frame_rows(int mcs, int length);

const std::array<float, kCarriers>& long_training();
float pilot_polarity(int row); // the factor on kPilotSigns

// Adds the scrambler's output to bytes whose first bit is bit 0. Doing so again undoes it. The seed has x7 in
// bit 6.
void scramble(int seed, uint8_t* bytes, int count);

} // namespace gr::multipath
