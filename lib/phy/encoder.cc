#include <gnuradio/multipath/phy/encoder.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// Bit vectors begin with the encoder's six zero delay cells.
constexpr int kMemory = 6;

void unpack(uint32_t word, int count, uint8_t* bits) {
    for (int i = 0; i < count; ++i)
        bits[i] = (word >> i) & 1;
}

std::vector<uint8_t> convolve(const std::vector<uint8_t>& padded) {
    const int count = int(padded.size()) - kMemory;
    std::vector<uint8_t> code(2 * count);
    const uint8_t* __restrict in = padded.data() + kMemory;
    uint8_t* __restrict out = code.data();
    for (int i = 0; i < count; ++i) {
        const uint8_t shared = in[i] ^ in[i - 2] ^ in[i - 3] ^ in[i - 6];
        out[2 * i] = shared ^ in[i - 5];
        out[2 * i + 1] = shared ^ in[i - 1];
    }
    return code;
}

template <int CarrierBits>
void map_rows(const Rate& mode, const std::vector<uint8_t>& code, int first_row, Sample* symbols) {
    constexpr int kAxisBits = (CarrierBits + 1) / 2;
    float level[1 << kAxisBits];
    for (int step = 0; step < 1 << kAxisBits; ++step)
        level[step ^ (step >> 1)] = mode.unit * float(2 * step + 1 - (1 << kAxisBits));

    const auto& columns = data_columns();
    const int rows = int(code.size()) / (2 * mode.data_bits);
    for (int row = 0; row < rows; ++row) {
        const uint8_t* bits = code.data() + row * 2 * mode.data_bits;
        const uint16_t* index = mode.code_index.data();
        Sample* out = symbols + (first_row + row) * kCarriers;
        const auto next_level = [&] {
            int gray = 0;
            for (int b = 0; b < kAxisBits; ++b)
                gray = 2 * gray + bits[*index++];
            return level[gray];
        };
        for (int column : columns) {
            const float in_phase = next_level();
            out[column] = {in_phase, CarrierBits > 1 ? next_level() : 0.f};
        }
        for (int pilot = 0; pilot < 4; ++pilot)
            out[kPilotColumns[pilot]] = kPilotSigns[pilot] * pilot_polarity(first_row + row);
    }
}

std::vector<uint8_t> scrambled_data(const Payload& payload) {
    const int length = int(payload.psdu.size());
    const int count = (frame_rows(payload.mcs, length) - kHeaderRows) * rate(payload.mcs).data_bits;
    std::vector<uint8_t> padded(kMemory + count);
    uint8_t* bits = padded.data() + kMemory;
    unpack(payload.service, kServiceBits, bits);
    for (int i = 0; i < length; ++i)
        unpack(uint8_t(payload.psdu[i]), 8, bits + kServiceBits + 8 * i);

    const auto sequence = scrambler_sequence(payload.seed);
    for (int start = 0; start < count; start += kScramblerPeriod)
        for (int i = 0, end = std::min(kScramblerPeriod, count - start); i < end; ++i)
            bits[start + i] ^= sequence[i];
    std::fill_n(bits + kServiceBits + 8 * length, kTailBits, 0);
    return padded;
}

} // namespace

uint32_t signal_field(int mcs, int length) {
    const uint32_t word = rate(mcs).signal_code | length << 5;
    return word | __builtin_parity(word) << 17;
}

void encode_frame(const Payload& payload, Sample* symbols) {
    for (int row = 0; row < kSignalRow; ++row)
        std::copy(long_training().begin(), long_training().end(), symbols + row * kCarriers);

    std::vector<uint8_t> signal(kMemory + kSignalBits);
    unpack(signal_field(payload.mcs, int(payload.psdu.size())), kSignalBits, signal.data() + kMemory);
    map_rows<1>(rate(0), convolve(signal), kSignalRow, symbols);

    const Rate& mode = rate(payload.mcs);
    const std::array mappers = {map_rows<1>, map_rows<2>, map_rows<4>, map_rows<6>};
    mappers[mode.carrier_bits / 2](mode, convolve(scrambled_data(payload)), kHeaderRows, symbols);
}

} // namespace gr::multipath
