// A Soapy driver that plays a cf32 file in a loop, for testing `live` without a radio.
// Arguments: file=PATH, and overflow_at=SAMPLE to lose 2000 samples there.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Errors.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <chrono>
#include <complex>
#include <fstream>
#include <thread>

namespace {

using std::size_t;

class FileRadio : public SoapySDR::Device {
public:
    explicit FileRadio(const SoapySDR::Kwargs& args)
        : overflow_at_(args.count("overflow_at") ? std::stoll(args.at("overflow_at")) : -1) {
        std::ifstream file(args.at("file"), std::ios::binary);
        for (std::complex<float> sample; file.read(reinterpret_cast<char*>(&sample), sizeof sample);)
            samples_.push_back(sample);
    }

    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"RX"}; }
    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 40}; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{1e6, 10e6}}; }
    void setSampleRate(int, size_t, double rate) override { rate_ = rate; }
    double getSampleRate(int, size_t) const override { return rate_; }
    void setFrequency(int, size_t, const std::string&, double frequency, const SoapySDR::Kwargs&) override {
        frequency_ = std::min(frequency, 6e9);
    }
    double getFrequency(int, size_t, const std::string&) const override { return frequency_; }
    bool hasHardwareTime(const std::string&) const override { return true; }
    void setHardwareTime(long long nanoseconds, const std::string&) override { epoch_ = nanoseconds; }

    SoapySDR::Stream* setupStream(int, const std::string&, const std::vector<size_t>&,
                                  const SoapySDR::Kwargs&) override {
        if (samples_.empty())
            throw std::runtime_error("the file has no samples");
        return reinterpret_cast<SoapySDR::Stream*>(this);
    }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return 2000; }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t wanted, int& flags, long long& time,
                   long) override {
        if (position_ == overflow_at_) {
            position_ += 2000;
            return SOAPY_SDR_OVERFLOW;
        }
        const long long count =
            position_ < overflow_at_ ? std::min<long long>(wanted, overflow_at_ - position_) : wanted;
        std::this_thread::sleep_for(
            std::chrono::milliseconds(2)); // slower than the air, so that no frame is skipped
        flags = SOAPY_SDR_HAS_TIME;
        time = epoch_ + std::llround(position_ * 1e9 / rate_);
        for (long long i = 0; i < count; ++i)
            static_cast<std::complex<float>*>(buffers[0])[i] = samples_[position_++ % samples_.size()];
        return int(count);
    }

private:
    std::vector<std::complex<float>> samples_;
    long long overflow_at_, position_ = 0, epoch_ = 0;
    double rate_ = 1e6, frequency_ = 0;
};

const SoapySDR::Registry registry(
    "file", [](const SoapySDR::Kwargs& args) { return SoapySDR::KwargsList(args.count("file"), args); },
    [](const SoapySDR::Kwargs& args) -> SoapySDR::Device* { return new FileRadio(args); },
    SOAPY_SDR_ABI_VERSION);

} // namespace
