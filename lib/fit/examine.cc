#include <gnuradio/multipath/fit/examine.h>
#include <gnuradio/multipath/fit/frame/full_frame.h>
#include <gnuradio/multipath/fit/solver/fit.h>

#include <stdexcept>

namespace gr::multipath {

Examined examine(const FrameView& view, const std::vector<int>& subcarriers, double fastest, Model model,
                 const Prior& prior) {
    FullFrame frame(subcarriers, fastest);
    if (!frame.load(view))
        throw std::invalid_argument("the frame is empty");
    frame.take(model, model.phase, model.level);
    Observation data;
    frame.reduce(data, model);

    const Problem problem{&data, {}, prior};
    Fit fit;
    fit.evaluation.model = model;
    fit.evaluation.keep_gains(data);
    fit.evaluation.correlate(data, prior);
    const double noise = fit.noise(problem);
    Examined found{data.rows(), data.outside + fit.evaluation.misfit, fit.cost(problem), noise, {}, {}};
    NormalEquations normal;
    normal.build(problem, fit.evaluation, noise);
    for (int i = 0; i < normal.size(); ++i)
        found.gradient.push_back(-2 / noise * normal.gradient(i));
    Dense inverse;
    factorise(normal.matrix, normal.size());
    invert(normal.matrix, normal.size(), inverse);
    for (int i = 0; i < normal.size(); ++i)
        for (int j = 0; j < normal.size(); ++j)
            found.covariance.push_back(noise / 2 * inverse.symmetric(i, j));
    return found;
}

} // namespace gr::multipath
