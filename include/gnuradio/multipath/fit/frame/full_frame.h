// The work on a frame's every cell, which the search itself never does: it reduces the frame to an
// Observation, spreads a model over all rows, and takes out what is neither channel nor noise.
#pragma once

#include <gnuradio/multipath/fit/frame/observation.h>
#include <gnuradio/multipath/fit/frame/prefix.h>
#include <gnuradio/multipath/fit/frame/ratios.h>
#include <gnuradio/multipath/fit/frame/row_walks.h>
#include <gnuradio/multipath/fit/frame/synthesis.h>

#include <optional>

namespace gr::multipath {

class FullFrame {
public:
    // fastest: the largest Doppler, in radians per symbol.
    FullFrame(std::vector<int> subcarriers, double fastest);

    // Holds from the next load().
    void set_fastest(double fastest) { fastest_ = fastest; }

    // The frame's arrays must outlive the other calls. Returns false if there is nothing to fit.
    bool load(const FrameView& frame);
    // Makes way for another first look.
    void forget_fit();

    // Takes the polynomials through the ratios Y / X as the channel, until there is a model. They
    // are on top of this transient. Returns the steps of the phase and the level, where the frame is long
    // enough to measure them.
    std::optional<std::array<MeasuredStep, 2>> take_first_look(const Transient& transient);
    // Takes this model as the channel: with its own walks, or with these for each row.
    void take(const Model& model);
    void take(const Model& model, const std::vector<double>& phase, const std::vector<double>& level);

    // Minus the logarithm of the likelihood of the model that was taken, in nats, with walks of these steps
    // integrated out. Unlike the cost, it can be compared between fits whose walks or nodes differ.
    struct Likelihood {
        double nats, noise;
    };
    Likelihood marginal_likelihood(WalkSteps steps);

    // Fits the common phase and level of each row, once after each of the calls above. Their slow parts are
    // the model's business, and reduce() leaves those in the data.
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
    Leftover leftover(double parameters);
    // Of the plane wave that the residual mostly is, if it is one. See search/widening.h.
    std::optional<Place> place_of_residual();

    // In the caller's units.
    void copy_channel(Sample* out) const;
    void copy_cleaned(Sample* out) const;
    // One cell of the channel, with the walks and without the response.
    Complex bare_channel(int antenna, int row, int column) const {
        return Complex(channel(antenna, row)[column / kLanes].get(column % kLanes) * common_[row]) *
               gain_scale();
    }
    double gain_scale() const { return ratios_.x_scale() / ratios_.y_scale(); }
    double power_scale() const { return 1 / (ratios_.y_scale() * ratios_.y_scale()); }

    int middle_subcarrier() const { return middle_subcarrier_; }
    int rows() const { return rows_; }
    int span() const { return span_; }
    double first_phase() const { return phase_[0] + model_.transient.phase.at(0); }

    bool may_mirror = false; // see mirror_weights

private:
    void weigh();
    void even_out_weights();
    void mirror_weights();
    void set_walks(const std::vector<double>& phase, const std::vector<double>& level);
    // Unless that is done, finds each row's readings and error.
    void compare_rows();
    double noise();
    void describe(Observation& data) const;
    void reduce_to_nodes(Observation& data, const Model& model);
    // The first `rows` of one antenna's channel, with the walks and the response, times `scale`.
    void copy_channel(int antenna, int rows, double scale, Sample* out) const;
    const CVec* channel(int antenna, int row) const {
        return &channel_[(size_t(antenna) * rows_ + row) * vectors_];
    }

    std::vector<int> subcarriers_;
    Modes modes_;
    double fastest_;
    int middle_subcarrier_, span_;
    FoldedAxis frequency_, time_;
    Synthesiser synthesise_;

    int rows_ = 0, columns_, vectors_, antennas_ = 1;
    Ratios ratios_;
    std::vector<bool> spoilt_;
    std::vector<double> row_weight_, column_weight_;
    double cells_ = 0;
    bool separable_ = true;
    TimeNodes nodes_;

    Model model_;
    bool has_model_ = false, is_compared_ = false;
    std::vector<CVec> smooth_, channel_; // without the walks: on the nodes, and on the rows
    std::vector<double> phase_, level_;  // by row
    std::vector<Sample> common_;         // exp(level + j phase), times the transient
    RowReadings phase_readings_, level_readings_;
    std::vector<double> row_error_; // after the row's best common factor
    double walk_freedom_ = 0;
    std::vector<CVec> work_, node_work_;
    std::vector<Vec> lanes_;
};

} // namespace gr::multipath
