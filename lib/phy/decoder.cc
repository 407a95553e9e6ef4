#include <gnuradio/multipath/phy/decoder.h>
#include <gnuradio/multipath/phy/level_watch.h>
#include <gnuradio/multipath/phy/neighbour.h>
#include <gnuradio/multipath/phy/quick_viterbi.h>
#include <gnuradio/multipath/phy/viterbi.h>

#include <algorithm>
#include <cstdlib>

namespace gr::multipath {
namespace {

constexpr float kSoftPerNat = 8;
constexpr int kPaddedRow = kRowVectors * kLanes;

// Writes the row's max-log likelihood ratios to their places in the unpunctured code.
template <int CarrierBits> void demap_bits(const MatchedRow& row, const Rate& mode, int16_t* code) {
    using Ints = int32_t __attribute__((vector_size(sizeof(Vec))));
    constexpr int kAxisBits = (CarrierBits + 1) / 2;
    int32_t soft[CarrierBits][kPaddedRow];
    for (int v = 0; v < kRowVectors; ++v)
        for (int axis = 0; axis < CarrierBits / kAxisBits; ++axis) {
            Vec distance = axis ? row.value[v].im : row.value[v].re;
            for (int bit = 0; bit < kAxisBits; ++bit) {
                if (bit) // a Gray code folds about the last boundary
                    distance = float(1 << (kAxisBits - bit)) * mode.unit * row.weight[v] - abs(distance);
                const Ints whole =
                    __builtin_convertvector(clamp(distance * (4 * mode.unit * kSoftPerNat), kMaxSoft), Ints);
                std::memcpy(&soft[axis * kAxisBits + bit][v * kLanes], &whole, sizeof whole);
            }
        }
    const uint16_t* index = mode.code_index.data();
#pragma GCC unroll 48
    for (int column : kDataColumns)
        for (int bit = 0; bit < CarrierBits; ++bit)
            code[*index++] = int16_t(soft[bit][slot_of(column)]);
}

void demap(const MatchedRow& row, const Rate& mode, int16_t* code) {
    constexpr std::array demappers = {demap_bits<1>, demap_bits<2>, demap_bits<4>, demap_bits<6>};
    demappers[mode.carrier_bits / 2](row, mode, code);
}

// Packs whole bytes, the first bit into bit 0. The product moves eight bits to their places in its top byte.
uint32_t pack(const uint8_t* bits, int count) {
    static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
    uint32_t word = 0;
    for (int first = 0; first < count; first += 8) {
        uint64_t eight;
        std::memcpy(&eight, bits + first, sizeof eight);
        word |= uint32_t(eight * 0x0102040810204080 >> 56) << first;
    }
    return word;
}

// The first seven SERVICE bits are zero, so they show the scrambler's output; run it backwards from there.
int scrambler_seed(uint8_t first_byte) {
    int state = 0;
    for (int i = 0; i < 7; ++i)
        state = state << 1 | (first_byte >> i & 1);
    for (int i = 0; i < 7; ++i)
        state = state >> 1 | ((state ^ state >> 4) & 1) << 6;
    return state;
}

// bytes: the SERVICE field and the PSDU.
Payload descramble(std::vector<uint8_t>& bytes, int mcs) {
    const int seed = scrambler_seed(bytes[0]);
    scramble(seed, bytes.data(), int(bytes.size()));
    return {mcs, std::string(bytes.begin() + kServiceBits / 8, bytes.end()), seed, bytes[0] | bytes[1] << 8};
}

Payload decode_payload(const std::vector<int16_t>& code, Signal signal, Viterbi viterbi) {
    const int count = kServiceBits + 8 * signal.length + kTailBits;
    std::vector<uint8_t> bytes(count / 8);
    if (viterbi == Viterbi::kExact || !quick_viterbi_decode(code.data(), count, bytes.data())) {
        std::vector<uint8_t> bits(count);
        viterbi_decode(code.data(), count, bits.data());
        for (size_t i = 0; i < bytes.size(); ++i)
            bytes[i] = uint8_t(pack(&bits[8 * i], 8));
    }
    return descramble(bytes, signal.mcs);
}

} // namespace

std::optional<Signal> decode_signal(const Streams& symbols) {
    int16_t code[2 * kSignalBits];
    uint8_t bits[kSignalBits];
    demap(ChannelTracker(symbols, {}).step(rate(0)), rate(0), code);
    viterbi_decode(code, kSignalBits, bits);
    const uint32_t field = pack(bits, kSignalBits);
    const int length = field >> 5 & kMaxLength;
    for (int mcs = 0; mcs < 8; ++mcs)
        if (length > 0 && field == signal_field(mcs, length))
            return Signal{mcs, length};
    return std::nullopt;
}

Decoded decode_frame(const Streams& symbols, int rows, Signal signal, const TrackerSetup& setup,
                     Viterbi viterbi) {
    const Rate& mode = rate(signal.mcs);
    ChannelTracker tracker(symbols, setup);
    const auto& channels = tracker.channels();
    std::array<LevelWatch, kMostStreams> watches;
    Decoded decoded{{signal.mcs, {}, 0, 0}, 0, 0, 0, side_of_sender(symbols, rows)};
    std::vector<int16_t> code(size_t(rows - kHeaderRows) * 2 * mode.data_bits);
    for (int row = kSignalRow; row < rows; ++row) {
        const MatchedRow& matched = tracker.step(row == kSignalRow ? rate(0) : mode);
        if (row > kSignalRow)
            demap(matched, mode, code.data() + (row - kHeaderRows) * 2 * mode.data_bits);
        for (const AntennaChannel& channel : channels)
            if (watches[channel.antenna()].suspects_step(channel.reading()))
                decoded.gain_may_step |= 1u << channel.antenna();
    }
    for (const AntennaChannel& channel : channels) {
        // Beside others, an antenna that holds mostly noise raises suspicion in every frame, and counts
        // little.
        if (channels.size() > 1 && channel.snr() < 1)
            decoded.gain_may_step &= ~(1u << channel.antenna());
        decoded.snr += channel.snr() / double(channels.size());
        decoded.preamble_snr += channel.preamble_snr() / double(channels.size());
    }
    if (rows == frame_rows(signal.mcs, signal.length))
        decoded.payload = decode_payload(code, signal, viterbi);
    return decoded;
}

Payload decode_code(const float* soft, Signal signal) {
    std::vector<int16_t> code(2 * (kServiceBits + 8 * signal.length + kTailBits));
    for (size_t i = 0; i < code.size(); ++i)
        code[i] = int16_t(std::clamp<float>(soft[i] * kSoftPerNat, -kMaxSoft, kMaxSoft));
    return decode_payload(code, signal, Viterbi::kExact);
}

} // namespace gr::multipath
