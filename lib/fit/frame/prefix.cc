#include <gnuradio/multipath/fit/frame/prefix.h>

#include <algorithm>

namespace gr::multipath {
namespace {

// Interference below this share of the noise costs less than 0.2 dB.
constexpr double kHarmless = 0.05;
// Where less than this share of a window holds the echo's own symbol, restoring its gain would raise the
// error by over 18 dB, and without limit at a delay that misses the window.
constexpr double kLeastSeen = 0.125;

constexpr int kBefore = -1, kAfter = 1; // the row that intrudes

} // namespace

Prefix::Prefix(const Windows& windows, int samples, int rows, std::vector<double> skews)
    : windows_(windows), samples_(samples), rows_(rows),
      middle_lead_(windows.lead + windows.slide * (rows - 1) / 2), skews_(std::move(skews)) {}

// Once the skew is undone, a late antenna is one whose windows began that much earlier.
Prefix Prefix::of_antenna(int antenna) const {
    return {{windows_.period, windows_.lead + skews_[antenna], windows_.slide}, samples_, rows_};
}

// How much of a window's sample belongs to the neighbouring symbol on this side. Samples count from that end
// of the window. Filters smear the boundary between symbols over about one sample.
double Prefix::foreign_share(double delay, int sample, int side) const {
    const double late = delay / (2 * kPi) + middle_lead_;
    const double reach = side == kBefore ? (late - (windows_.period - 1)) * samples_ : -late * samples_ - 1;
    return std::clamp(reach - sample + 0.5, 0.0, 1.0);
}

double Prefix::seen_share(double delay) const {
    double lost = 0;
    for (int side : {kBefore, kAfter})
        for (int n = 0; n < samples_ && foreign_share(delay, n, side) > 0; ++n)
            lost += foreign_share(delay, n, side) / samples_;
    return std::max(1 - lost, kLeastSeen);
}

bool Prefix::matters(const Component& component, int side, int antennas, double noise) const {
    if (!(foreign_share(component.delay, 0, side) > 0))
        return false;
    const double seen = seen_share(component.delay);
    return seen > kLeastSeen && component.power() / antennas * (1 / (seen * seen) - 1) > kHarmless * noise;
}

bool Prefix::interferes(const Model& model, int antennas, double noise) const {
    for (size_t m = 0; m < skews_.size(); ++m)
        if (of_antenna(m).interferes(model, antennas, noise))
            return true;
    return std::any_of(model.components.begin(), model.components.end(), [&](const Component& component) {
        return matters(component, kBefore, antennas, noise) || matters(component, kAfter, antennas, noise);
    });
}

// With x_n the time of sample n as an angle, and D[k] the neighbour's subcarriers continued into this symbol
// less its own, a component with the channel h[k] changes subcarrier i by
//
//   sum_n foreign_share(n) exp(-j i x_n) / samples * sum_k D[k] h[k] exp(j k x_n)
//
// That includes -a X[i] h[i], which the fitted gain already allows for and which is therefore put back.
void Prefix::subtract_interference(const Model& model, const std::vector<int>& subcarriers,
                                   int middle_subcarrier, const Symbols& sent,
                                   const std::vector<Sample>& common, double noise, Symbols& received) const {
    const int columns = int(subcarriers.size()), antennas = int(received.rows()) / rows_;
    if (!skews_.empty()) {
        Model own = model;
        for (int m = 0; m < antennas; ++m) {
            for (int p = 0; p < model.size(); ++p)
                own.components[p].gains = {model.components[p].gains[m]};
            Symbols rows = received.middleRows(m * rows_, rows_);
            of_antenna(m).subtract_interference(own, subcarriers, middle_subcarrier, sent, common, noise,
                                                rows);
            received.middleRows(m * rows_, rows_) = rows;
        }
        return;
    }
    const auto turns = [&](double angle, int origin = 0) {
        Eigen::RowVectorXcf values(columns);
        for (int k = 0; k < columns; ++k)
            values[k] = Sample(unit_phasor(angle * (subcarriers[k] - origin)));
        return values;
    };
    for (int side : {kBefore, kAfter}) {
        std::vector<const Component*> outside;
        int depth = 0;
        for (const Component& component : model.components)
            if (matters(component, side, antennas, noise)) {
                outside.push_back(&component);
                while (depth < samples_ && foreign_share(component.delay, depth, side) > 0)
                    ++depth;
            }
        if (outside.empty())
            continue;

        // Each row is turned so that time counts from the start of its own window.
        Symbols to_window(rows_, columns), difference(rows_, columns), own(rows_, columns);
        const Eigen::RowVectorXcf continued = turns(-side * 2 * kPi * windows_.period);
        const Eigen::RowVectorXcf slide = turns(-2 * kPi * windows_.slide),
                                  drift = turns(model.clock, middle_subcarrier);
        Eigen::RowVectorXcf start = turns(-2 * kPi * windows_.lead),
                            clock = turns(-model.clock * (rows_ - 1) / 2, middle_subcarrier);
        for (int l = 0; l < rows_; ++l, start.array() *= slide.array(), clock.array() *= drift.array()) {
            difference.row(l) = -sent.row(l);
            if (l + side >= 0 && l + side < rows_)
                difference.row(l) += sent.row(l + side).cwiseProduct(continued);
            difference.row(l).array() *= start.array() * clock.array();
            to_window.row(l) = start;
            own.row(l) = sent.row(l).cwiseProduct(clock);
        }
        Symbols to_time(depth, columns);
        for (int n = 0; n < depth; ++n)
            to_time.row(n) = turns(2 * kPi * (side == kBefore ? n : -1 - n) / samples_);

        Symbols in_time = Symbols::Zero(received.rows(), depth), over_time(received.rows(), outside.size());
        Symbols lost(outside.size(), columns);
        for (size_t p = 0; p < outside.size(); ++p) {
            const Component& component = *outside[p];
            const double seen = seen_share(component.delay);
            const Eigen::RowVectorXcf shape = turns(-component.delay, middle_subcarrier) / float(seen);
            lost.row(p) = shape * float(1 - seen);
            int count = 0;
            Symbols sampler(depth, columns);
            for (double share; count < depth && (share = foreign_share(component.delay, count, side)) > 0;
                 ++count)
                sampler.row(count) = to_time.row(count).cwiseProduct(shape) * float(share / samples_);
            const Symbols intrusion = difference * sampler.topRows(count).transpose();
            for (int l = 0; l < rows_; ++l) {
                const Sample turn =
                    common[l] * Sample(unit_phasor(component.doppler * (l - 0.5 * (rows_ - 1))));
                for (int m = 0, row = l; m < antennas; ++m, row += rows_) {
                    over_time(row, p) = turn * Sample(component.gains[m]);
                    // Eigen's SSE code would read the complex factor as a double, at any alignment.
                    for (int n = 0; n < count; ++n)
                        in_time(row, n) += over_time(row, p) * intrusion(l, n);
                }
            }
        }
        const Symbols spread = in_time * to_time.conjugate(), restored = over_time * lost;
        for (int m = 0; m < antennas; ++m)
            received.middleRows(m * rows_, rows_) -=
                spread.middleRows(m * rows_, rows_).cwiseProduct(to_window.conjugate()) +
                restored.middleRows(m * rows_, rows_).cwiseProduct(own);
    }
}

} // namespace gr::multipath
