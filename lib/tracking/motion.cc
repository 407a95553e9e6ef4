#include <gnuradio/multipath/tracking/motion.h>

#include <Eigen/LU>

#include <algorithm>
#include <cmath>

namespace gr::multipath {
namespace {

using Eigen::Matrix2d, Eigen::Matrix4d, Eigen::Vector2d, Eigen::Vector4d;

struct MotionModel {
    double prior;
    // These are the standard deviations of the Doppler's derivatives in a new track, in Hz/s and Hz/s^2.
    double rate, curvature;
    // The process noise is three random walks. These are their standard deviations after one second.
    double delay_walk, doppler_walk, curvature_walk;
    bool delay_follows_doppler;
};

// Passing at a speed v and a distance d changes the Doppler by up to v^2 / (wavelength d) a second, and the
// curvature is about v / d times that. This sets the first three models, at 5.9 GHz. The priors and the
// random walks are round values, fitted on the convoy, highway and street scenes and on ray-traced streets.
constexpr MotionModel kMotionModels[Motion::kModels] = {
    // A reflector lies far ahead or behind: 5 m/s across the line of sight at 150 m.
    {0.3, 3, 0.3, 0.02, 0, 0.2, true},
    // A reflector stands back from the road: 30 m/s at 90 m.
    {0.3, 200, 60, 0.05, 0, 40, true},
    // A reflector is passed closely: 35 m/s at 12 m.
    {0.05, 2000, 5000, 3, 0, 5000, true},
    // The path is a cluster of unresolved rays. As they fade, its centre wanders by a quarter of a delay
    // cell, and by a street's Doppler spread.
    {0.3, 50, 5, 30, 100, 2, true},
    // The path is a tap of a channel emulator, which has a Doppler shift and yet keeps its delay.
    {0.05, 3, 0.3, 1, 0, 0.2, false},
};

// A path draws its model anew this often a second. Half as much makes the highway's smoothed Doppler worse,
// and half as much again makes the convoy's worse.
constexpr double kSwitchRate = 0.02;

} // namespace

Motion::Motion(const Position& first) {
    for (int i = 0; i < kModels; ++i) {
        const MotionModel& model = kMotionModels[i];
        filters_[i].state << first.value, 0, 0;
        filters_[i].covariance.diagonal() << first.variance,
            Vector2d(model.rate, model.curvature).cwiseAbs2();
        filters_[i].probability = model.prior;
    }
}

// With the models' probabilities m_i:  x = sum m_i x_i,  P = sum m_i (P_i + (x_i - x) (x_i - x)').
Motion::Filter Motion::mixture() const {
    Filter all;
    for (const Filter& filter : filters_)
        all.state += filter.probability * filter.state;
    for (const Filter& filter : filters_) {
        const Vector4d gap = filter.state - all.state;
        all.covariance += filter.probability * (filter.covariance + gap * gap.transpose());
    }
    return all;
}

Position Motion::position() const {
    Position all{{0, 0}, {0, 0}};
    for (const Filter& filter : filters_)
        all.value += filter.probability * filter.state.head<2>().array();
    for (const Filter& filter : filters_)
        all.variance += filter.probability * (filter.covariance.diagonal().head<2>().array() +
                                              (filter.state.head<2>().array() - all.value).square());
    return all;
}

// The IMM filter mixes first. With the probability s of a switch, model i gets the probability
// m_i = (1 - s) m_i + s prior_i, and takes the share s prior_i / m_i of its state from the mixture.
// Then each filter predicts x = F x and P = F P F' + Q, where F integrates over t seconds
//
//     d delay / dt = -doppler / carrier,   d doppler / dt = rate,   d rate / dt = curvature.
void Motion::predict(double t, double carrier) {
    const Filter all = mixture();
    // The lower limit keeps every probability above zero when two frames have the same time.
    const double switched = std::max(-std::expm1(-kSwitchRate * t), 1e-9);
    for (int i = 0; i < kModels; ++i) {
        const MotionModel& model = kMotionModels[i];
        Filter& filter = filters_[i];
        filter.probability = (1 - switched) * filter.probability + switched * model.prior;
        const double share = switched * model.prior / filter.probability;
        const Vector4d gap = all.state - filter.state;
        filter.state += share * gap;
        filter.covariance +=
            share * (all.covariance - filter.covariance + (1 - share) * gap * gap.transpose());

        const double c = model.delay_follows_doppler ? -1e9 / carrier : 0;
        Matrix4d F = Matrix4d::Identity();
        F.topRightCorner<3, 3>() << c * t, c * t * t / 2, c * t * t * t / 6, 1, t, t * t / 2, 0, 1, t;
        Matrix4d Q = model.curvature_walk * model.curvature_walk * t * F.col(3) * F.col(3).transpose();
        Q.diagonal().head<2>() += t * Vector2d(model.delay_walk, model.doppler_walk).cwiseAbs2();
        filter.state = F * filter.state;
        filter.covariance = F * filter.covariance * F.transpose() + Q;
    }
}

// H picks the delay and the Doppler. The innovation e = z - H x has the covariance S = H P H' + R, and
//
//     K = P H' / S,   x += K e,   P -= K S K',   m_i *= exp(-e' e / (2 S)) / sqrt(det S).
void Motion::update(const Position& measured) {
    double total = 0;
    for (Filter& filter : filters_) {
        const Vector2d innovation = measured.value.matrix() - filter.state.head<2>();
        Matrix2d S = filter.covariance.topLeftCorner<2, 2>();
        S.diagonal() += measured.variance.matrix();
        const Matrix2d inverse = S.inverse();
        const Eigen::Matrix<double, 4, 2> K = filter.covariance.leftCols<2>() * inverse;
        filter.state += K * innovation;
        const Matrix4d reduced = filter.covariance - K * S * K.transpose();
        filter.covariance = (reduced + reduced.transpose()) / 2;
        filter.probability *=
            std::exp(-innovation.dot(inverse * innovation) / 2) / std::sqrt(S.determinant());
        total += filter.probability;
    }
    for (Filter& filter : filters_)
        filter.probability /= total;
    // The filter starts again if no model explains the measurement, so that all probabilities underflow.
    if (!std::isnormal(total))
        *this = Motion(measured);
}

} // namespace gr::multipath
