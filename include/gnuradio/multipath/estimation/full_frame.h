// The work on a frame's every cell, which the search itself never does: it reduces the frame to an
// Observation, spreads a model over all rows, and takes out what is neither channel nor noise.
#pragma once

#include <gnuradio/multipath/estimation/observation.h>
#include <gnuradio/multipath/estimation/prefix.h>
#include <gnuradio/multipath/estimation/row_walks.h>
#include <gnuradio/multipath/estimation/synthesis.h>

#include <optional>

namespace gr::multipath {

class FullFrame {
public:
    // fastest: the largest Doppler, in radians per symbol.
    FullFrame(std::vector<int> subcarriers, double fastest);

    // Scales Y and X to unit power. Returns false if there is nothing to fit.
    bool load(const FrameView& frame);

    // Takes the polynomials through the ratios Y / X as the channel, until there is a model. Returns the
    // steps of the phase and the level, where the frame is long enough to measure them.
    std::optional<std::array<MeasuredStep, 2>> take_first_look();
    // Takes this model as the channel: with its own walks, or with these for each row.
    void take(const Model& model);
    void take(const Model& model, const std::vector<double>& phase, const std::vector<double>& level);

    // Fits the common phase and level of each row. Their slow parts are the model's business, and reduce()
    // leaves those in the data.
    void follow_walks(WalkSteps steps);

    // These change the cleaned Y or the weights, and return whether they did. Call them in this order.
    bool subtract_prefix_interference(const Prefix& prefix, const Model& model);
    bool subtract_leakage(const Windows& windows, double carrier);
    bool leave_out_spoilt_rows();

    // Also puts the slow parts of the walks, on the present nodes, into the model.
    void reduce(Observation& data, Model& model);

    // Whether reduce() loses nothing even without a model.
    bool reduces_exactly() const { return separable_ || !nodes_.shortens(); }

    // Per cell of Y, in the scaled units: all that the channel leaves, and its part that is white.
    struct Leftover {
        double total, white;
    };
    Leftover leftover(double parameters) const;

    // In the caller's units.
    void copy_channel(Sample* out) const;
    void copy_cleaned(Sample* out) const;
    double gain_scale() const { return x_scale_ / y_scale_; }
    double power_scale() const { return 1 / (y_scale_ * y_scale_); }

    int middle_subcarrier() const { return middle_subcarrier_; }
    int rows() const { return rows_; }
    int span() const { return span_; }
    double first_phase() const { return phase_[0]; }

private:
    void weigh();
    void compare_rows();
    void move_common(const std::vector<double>& phase, const std::vector<double>& level);
    double noise() const;

    std::vector<int> subcarriers_;
    Eigen::RowVectorXcf response_;
    Modes modes_;
    double fastest_;
    int middle_subcarrier_, span_;
    FoldedAxis frequency_, time_;
    Synthesiser synthesise_;

    int rows_ = 0, columns_, antennas_ = 1;
    double x_scale_ = 0, y_scale_ = 0;
    Symbols received_;         // cleaned
    Symbols bare_sent_, sent_; // without and with the response
    RealRows weight_;          // |sent_|^2
    std::vector<bool> spoilt_;
    std::vector<double> row_weight_, column_weight_, row_cells_;
    double cells_ = 0;
    bool separable_ = true;
    TimeNodes nodes_;

    std::optional<Model> model_;
    Symbols smooth_, channel_;          // on the nodes without the walks; on the rows with them
    std::vector<double> phase_, level_; // by row
    std::vector<Sample> common_;        // exp(level + j phase)
    RowReadings phase_readings_, level_readings_;
    std::vector<double> row_error_; // after the row's best common factor
    double walk_freedom_ = 0;
    Symbols work_, node_work_;
};

} // namespace gr::multipath
