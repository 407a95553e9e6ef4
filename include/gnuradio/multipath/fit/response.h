// What one fitted frame says of the terms of a filter's response. calibration/self_calibration.py has the
// method.
#pragma once

#include <gnuradio/multipath/fit/estimate.h>

#include <Eigen/Core>

namespace gr::multipath {

using Channel =
    Eigen::Matrix<Complex, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>; // [symbol, subcarrier]

struct ResponseBasis {
    Eigen::VectorXd frequencies; // of the subcarriers, in hertz
    double symbol_period;
    Eigen::VectorXcd response;
    Eigen::MatrixXcd terms; // of the response's logarithm, in columns
};

// The Gauss-Newton matrix of the terms' real factors, with their gradient as a last column. It is per cell,
// and the frame's own gains, delays and Dopplers are eliminated.
Eigen::MatrixXd response_equations(const ResponseBasis& basis, const Channel& given, const Channel& fitted,
                                   const std::vector<Wave>& waves);

} // namespace gr::multipath
