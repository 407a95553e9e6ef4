// A Soapy driver that plays a cf32 file in a loop, for testing `live` without a radio. It has the habits of
// the real driver that `model` names. The arguments are:
//   file=PATH        the air around 5.89 GHz, at the rate that the device will be set to
//   model=NAME       one of kModels; bladerf by default
//   lose_at=SAMPLE   loses `lose` samples there, 2000 by default
//   stall_at=SAMPLE  sends nothing from there on
//   widest=HZ        limits the analogue filter
//   speed=FACTOR     1 by default, which is real time
//   log=PATH         gets the settings as JSON when the stream opens

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Errors.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <chrono>
#include <complex>
#include <fstream>
#include <map>
#include <thread>
#include <utility>

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using std::size_t;
using std::string;
using Sample = std::complex<float>;

constexpr double kAirHz = 5.89e9;

enum class Clock { none, settable, from_zero };
enum class Offset { refused, ignored, applied };

struct Model {
    Clock clock;
    bool reports_overflows;
    Offset offset;
    size_t channels;
    int bits;
    std::map<string, Range> stages;
    RangeList rates, filters;
};

RangeList megahertz(std::initializer_list<double> values) {
    RangeList ranges;
    for (double value : values)
        ranges.emplace_back(value * 1e6, value * 1e6);
    return ranges;
}

// clang-format off
const std::map<string, Model> kModels = {
    {"bladerf", {Clock::settable, true, Offset::refused, 2, 12, {{"full", {-15, 60}}},
                 {{0.52e6, 61.44e6}}, {{0.2e6, 56e6}}}},
    {"hackrf", {Clock::none, true, Offset::refused, 1, 8,
                {{"AMP", {0, 14, 14}}, {"LNA", {0, 40, 8}}, {"VGA", {0, 62, 2}}},
                megahertz({5, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20}),
                megahertz({3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28})}},
    {"lime", {Clock::from_zero, false, Offset::ignored, 2, 12, {{"PGA", {-12, 61}}},
              {{0.1e6, 61.44e6}}, {{1.4e6, 130e6}}}},
    {"pluto", {Clock::none, false, Offset::refused, 1, 12, {{"PGA", {0, 73}}},
               {{0.26e6, 61.44e6}}, megahertz({1, 2, 3, 4, 5, 6, 7, 8, 9, 10})}},
    {"n310", {Clock::settable, true, Offset::applied, 4, 16, {{"all", {0, 75}}},
              megahertz({125. / 14, 125. / 12, 125. / 10, 125. / 8, 125. / 6}), {{100e6, 100e6}}}},
};
// clang-format on

string value_of(const Kwargs& args, const string& name, const string& otherwise) {
    return args.count(name) ? args.at(name) : otherwise;
}

class FileRadio : public SoapySDR::Device {
public:
    explicit FileRadio(const Kwargs& args)
        : args_(args), model_(kModels.at(value_of(args, "model", "bladerf"))),
          lose_at_(std::stoll(value_of(args, "lose_at", "-1"))),
          speed_(std::stod(value_of(args, "speed", "1"))) {}

    size_t getNumChannels(int direction) const override {
        return direction == SOAPY_SDR_RX ? model_.channels : 0;
    }
    std::vector<string> listAntennas(int, size_t) const override { return {"RX"}; }

    std::vector<string> listGains(int, size_t) const override {
        std::vector<string> names;
        for (const auto& stage : model_.stages)
            names.push_back(stage.first);
        return names;
    }
    Range getGainRange(int, size_t, const string& name) const override { return model_.stages.at(name); }
    Range getGainRange(int direction, size_t channel) const override {
        return model_.stages.size() == 1 ? model_.stages.begin()->second
                                         : Device::getGainRange(direction, channel);
    }
    void setGain(int, size_t, const string& name, double gain) override { settings_[name] = gain; }
    void setGain(int, size_t, double gain) override {
        settings_["gain"] = gain;
        if (model_.stages.count("AMP"))
            settings_["AMP"] = gain > 51 ? 14 : 0;
    }

    RangeList getSampleRateRange(int, size_t) const override { return model_.rates; }
    double getSampleRate(int, size_t) const override { return settings_.at("rate"); }
    void setSampleRate(int, size_t, double rate) override {
        settings_["rate"] = rate;
        for (const Range& filter : model_.filters)
            if (filter.maximum() <= 0.75 * rate)
                settings_["filter"] = filter.maximum();
    }
    RangeList getBandwidthRange(int, size_t) const override { return model_.filters; }
    double getBandwidth(int, size_t) const override { return settings_.at("filter"); }
    void setBandwidth(int, size_t, double width) override {
        settings_["filter"] = std::min(width, std::stod(value_of(args_, "widest", "1e9")));
    }

    // Soapy offers OFFSET where there is a second component.
    std::vector<string> listFrequencies(int, size_t) const override {
        return model_.offset == Offset::refused ? std::vector<string>{"RF"} : std::vector<string>{"RF", "BB"};
    }
    void setFrequency(int direction, size_t channel, double frequency, const Kwargs& args) override {
        if (model_.offset == Offset::ignored)
            setFrequency(direction, channel, "RF", frequency, args);
        else
            Device::setFrequency(direction, channel, frequency, args);
    }
    void setFrequency(int, size_t, const string& name, double frequency, const Kwargs&) override {
        settings_.at(name) = std::min(frequency, name == "RF" ? 6e9 : 50e6);
    }
    double getFrequency(int, size_t, const string& name) const override { return settings_.at(name); }

    bool hasHardwareTime(const string&) const override { return model_.clock != Clock::none; }
    void setHardwareTime(long long nanoseconds, const string&) override {
        epoch_ = model_.clock == Clock::settable ? nanoseconds : 0;
    }

    SoapySDR::Stream* setupStream(int, const string&, const std::vector<size_t>& channels,
                                  const Kwargs&) override {
        open_channels_ = channels.size();
        receive_file();
        if (samples_.empty())
            throw std::runtime_error("the file has no samples");
        std::ofstream log(value_of(args_, "log", "/dev/null"));
        char separator = '{';
        for (const auto& [name, value] : settings_)
            log << std::exchange(separator, ',') << '"' << name << "\":" << std::fixed << value;
        log << '}';
        return reinterpret_cast<SoapySDR::Stream*>(this);
    }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return 8192; }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t wanted, int& flags, long long& time,
                   long) override {
        if (position_ == 0)
            began_ = std::chrono::steady_clock::now();
        if (args_.count("stall_at") && position_ >= std::stoll(args_.at("stall_at"))) {
            std::this_thread::sleep_for(std::chrono::milliseconds(20));
            return SOAPY_SDR_TIMEOUT;
        }
        if (position_ == lose_at_) {
            position_ += std::stoll(value_of(args_, "lose", "2000"));
            if (model_.reports_overflows)
                return SOAPY_SDR_OVERFLOW;
        }
        const double rate = settings_.at("rate");
        const long long count =
            position_ < lose_at_ ? std::min<long long>(wanted, lose_at_ - position_) : wanted;
        std::this_thread::sleep_until(began_ +
                                      std::chrono::duration<double>((position_ + count) / rate / speed_));
        if (model_.clock != Clock::none) {
            flags = SOAPY_SDR_HAS_TIME;
            time = epoch_ + std::llround(position_ * 1e9 / rate);
        }
        // Each channel is a quarter turn ahead of the one before.
        Sample turn = 1;
        for (size_t channel = 0; channel < open_channels_; ++channel, turn *= Sample(0, 1))
            for (long long i = 0; i < count; ++i)
                static_cast<Sample*>(buffers[channel])[i] =
                    turn * samples_[(position_ + i) % samples_.size()];
        position_ += count;
        return int(count);
    }

private:
    // Mixes the air down with the LO, and rounds and clips it as the converter would.
    void receive_file() {
        const double step = 2 * M_PI * (kAirHz - settings_["RF"] - settings_["BB"]) / settings_["rate"];
        const float scale = 1 << (model_.bits - 1);
        const auto convert = [&](float part) {
            return std::clamp(std::round(part * scale), -scale, scale - 1) / scale;
        };
        std::ifstream file(args_.at("file"), std::ios::binary);
        for (Sample sample; file.read(reinterpret_cast<char*>(&sample), sizeof sample);) {
            sample *= Sample(std::polar(1.0, step * samples_.size()));
            samples_.emplace_back(convert(sample.real()), convert(sample.imag()));
        }
    }

    const Kwargs args_;
    const Model& model_;
    const long long lose_at_;
    const double speed_;
    std::map<string, double> settings_ = {{"rate", 1e6}, {"filter", 0}, {"RF", 0}, {"BB", 0}};
    std::vector<Sample> samples_;
    size_t open_channels_ = 0;
    long long position_ = 0, epoch_ = 0;
    std::chrono::steady_clock::time_point began_;
};

const SoapySDR::Registry registry(
    "file", [](const Kwargs& args) { return SoapySDR::KwargsList(args.count("file"), args); },
    [](const Kwargs& args) -> SoapySDR::Device* { return new FileRadio(args); }, SOAPY_SDR_ABI_VERSION);

} // namespace
