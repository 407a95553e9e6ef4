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

// Eight periods of the scrambler's output for this seed.
const std::array<uint8_t, kScramblerPeriod>& scrambler_bytes(int seed) {
    static const auto sequences = [] {
        std::array<std::array<uint8_t, kScramblerPeriod>, kScramblerPeriod + 1> made{};
        for (int first = 0; first <= kScramblerPeriod; ++first)
            for (int i = 0, state = first; i < 8 * kScramblerPeriod; ++i) {
                const int bit = ((state >> 6) ^ (state >> 3)) & 1;
                state = ((state << 1) | bit) & 0x7f;
                made[first][i / 8] |= uint8_t(bit << i % 8);
            }
        return made;
    }();
    return sequences[seed];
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
    const unsigned index = unsigned(row - kSignalRow) % kScramblerPeriod;
    return scrambler_bytes(0x7f)[index / 8] >> index % 8 & 1 ? -1.f : 1.f;
}

void scramble(int seed, uint8_t* __restrict bytes, int count) {
    const auto& sequence = scrambler_bytes(seed);
    for (int start = 0; start < count; start += kScramblerPeriod)
        for (int i = 0, end = std::min(kScramblerPeriod, count - start); i < end; ++i)
            bytes[start + i] ^= sequence[i];
}

} // namespace gr::multipath
