#include <gnuradio/multipath/phy/layout.h>

#include <algorithm>
#include <cmath>

namespace gr::multipath {
namespace {

Rate make_rate(int signal_code, int carrier_bits, int data_bits) {
    const int coded_bits = kDataCarriers * carrier_bits;
    const int mean_energy[] = {1, 2, 10, 42};
    Rate made{signal_code, carrier_bits, data_bits, 1 / std::sqrt(float(mean_energy[carrier_bits / 2])),
              std::vector<uint16_t>(coded_bits)};

    // Of A0 B0 A1 B1 A2 B2, rate 2/3 leaves out B1, and rate 3/4 leaves out B1 and A2.
    const int period = 2 * data_bits == coded_bits ? 2 : 3 * data_bits == 2 * coded_bits ? 4 : 6;
    const int group = std::max(carrier_bits / 2, 1);
    int sent = 0;
    for (int index = 0; index < 2 * data_bits; ++index) {
        if (index % period == 3 || index % period == 4)
            continue;
        const int first = coded_bits / 16 * (sent % 16) + sent / 16;
        const int second = group * (first / group) + (first + coded_bits - 16 * first / coded_bits) % group;
        made.code_index[second] = uint16_t(index);
        ++sent;
    }
    return made;
}

} // namespace

const Rate& rate(int mcs) {
    static const std::array<Rate, 8> rates = {make_rate(0b1011, 1, 24),  make_rate(0b1111, 1, 36),
                                              make_rate(0b1010, 2, 48),  make_rate(0b1110, 2, 72),
                                              make_rate(0b1001, 4, 96),  make_rate(0b1101, 4, 144),
                                              make_rate(0b1000, 6, 192), make_rate(0b1100, 6, 216)};
    return rates.at(mcs);
}

int frame_rows(int mcs, int length) {
    const int per_symbol = rate(mcs).data_bits;
    return kHeaderRows + (kServiceBits + 8 * length + kTailBits + per_symbol - 1) / per_symbol;
}

const std::array<int, kDataCarriers>& data_columns() {
    static const auto columns = [] {
        std::array<int, kDataCarriers> found{};
        for (int column = 0, count = 0; column < kCarriers; ++column)
            if (!std::count(kPilotColumns.begin(), kPilotColumns.end(), column))
                found[count++] = column;
        return found;
    }();
    return columns;
}

const std::array<float, kCarriers>& long_training() {
    static const auto values = [] {
        const char* signs = "++--++-+-++++++--++-+-++++"
                            "+--++-+-+-----++--+-+-++++";
        std::array<float, kCarriers> made{};
        for (int column = 0; column < kCarriers; ++column)
            made[column] = signs[column] == '+' ? 1.f : -1.f;
        return made;
    }();
    return values;
}

float pilot_polarity(int row) {
    static const auto flips = scrambler_sequence(0x7f);
    return flips[(row - kSignalRow) % kScramblerPeriod] ? -1.f : 1.f;
}

std::array<uint8_t, kScramblerPeriod> scrambler_sequence(int seed) {
    std::array<uint8_t, kScramblerPeriod> bits{};
    for (auto& bit : bits) {
        bit = ((seed >> 6) ^ (seed >> 3)) & 1;
        seed = ((seed << 1) | bit) & 0x7f;
    }
    return bits;
}

} // namespace gr::multipath
