#include <gnuradio/multipath/phy/encoder.h>

#include <algorithm>
#include <utility>

namespace gr::multipath {
namespace {

// Bit vectors begin with the encoder's six zero delay cells.
constexpr int kMemory = 6;

// Unpacks whole bytes, bit 0 first. Byte i of the product keeps bit i, which the sum carries to its top.
void unpack(uint32_t word, int count, uint8_t* bits) {
    static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
    constexpr uint64_t kOnes = 0x0101010101010101;
    for (int first = 0; first < count; first += 8) {
        const uint64_t eight =
            (((word >> first & 0xff) * kOnes & 0x8040201008040201) + 0x7f * kOnes) >> 7 & kOnes;
        std::memcpy(bits + first, &eight, sizeof eight);
    }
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
#pragma GCC unroll 48
        for (int column : kDataColumns) {
            const float in_phase = next_level();
            out[column] = {in_phase, CarrierBits > 1 ? next_level() : 0.f};
        }
        const float polarity = pilot_polarity(first_row + row);
        for (int pilot = 0; pilot < 4; ++pilot)
            out[kPilotColumns[pilot]] = kPilotSigns[pilot] * polarity;
    }
}

std::vector<uint8_t> scrambled_data(const Payload& payload) {
    const int length = int(payload.psdu.size());
    const int count = (frame_rows(payload.mcs, length) - kHeaderRows) * rate(payload.mcs).data_bits;
    std::vector<uint8_t> bytes((count + 7) / 8);
    bytes[0] = uint8_t(payload.service), bytes[1] = uint8_t(payload.service >> 8);
    std::copy_n(payload.psdu.data(), length, bytes.begin() + kServiceBits / 8);
    scramble(payload.seed, bytes.data(), int(bytes.size()));

    std::vector<uint8_t> padded(kMemory + 8 * bytes.size());
    uint8_t *bits = padded.data() + kMemory, *next = bits;
    for (uint8_t byte : bytes)
        unpack(byte, 8, std::exchange(next, next + 8));
    padded.resize(kMemory + count);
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
