#include <gnuradio/multipath/phy/level_watch.h>

namespace gr::multipath {
namespace {

// 4.5 standard deviations, squared: noise passes in one row in 150,000.
constexpr float kSignificant = 20;

// In amplitude: 0.2 dB, which is what the tracker leaves of a step of 0.3 dB. Its lag in a fade is less.
constexpr float kLeastLevelError = 0.023f;

// In a fade the tracker's level lags for tens of rows. A mean over this many follows that, and adds only
// a fifth to the variance of the latest rows' error.
constexpr float kLagRows = 8;

// A row's misfit has a standard deviation of 1 / sqrt(52) of the noise, and so has the noise's first
// estimate. Their ratio passes this in one frame in 100,000.
constexpr float kMisfitRatio = 2.4f;

// The variance of the power of a 64-QAM point, over its mean squared. 16-QAM has 0.32.
constexpr float kQamVariance = 0.38f;

} // namespace

bool LevelWatch::suspects_step(const RowReading& reading) {
    if (!count_)
        first_noise_ = reading.noise;
    RowReading& oldest = latest_[count_++ % kRows];
    lag_ += (oldest.level_error / (oldest.information + 1) - lag_) / kLagRows;
    oldest = reading;
    float error = 0, information = 0, surplus = 0, surplus_variance = 0, misfit = 0;
    for (const RowReading& row : latest_) {
        error += row.level_error - lag_ * row.information;
        information += row.information, misfit += row.misfit;
        surplus += row.power_surplus;
        surplus_variance += kQamVariance * row.channel_fourth + 2 * row.noise * row.power * kCarriers;
    }
    // A small step shows in the level of the decisions.
    if (2 * error * error > kSignificant * information && std::abs(error) > kLeastLevelError * information)
        return true;
    // A large one makes QAM decisions wrong, but shows in the power.
    if (surplus * surplus > kSignificant * surplus_variance)
        return true;
    // A step inside a row mixes its subcarriers. If that row is a training symbol, the rows after it fit
    // better than the training field promised. SIGNAL's own misfit says little, since it is the tracker's
    // first prediction; a step there shows in the level of the next rows.
    return (count_ > 1 && reading.misfit > kMisfitRatio * (reading.noise + kTrackerError)) ||
           (count_ == kRows && first_noise_ > kMisfitRatio * (misfit / kRows + kTrackerError));
}

} // namespace gr::multipath
