#include <gnuradio/multipath/estimation/examine.h>
#include <gnuradio/multipath/estimation/full_frame.h>
#include <gnuradio/multipath/estimation/normal_equations.h>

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

    Evaluation at;
    at.model = model;
    at.keep_gains(data);
    at.correlate(data, prior);
    const double noise = prior.noise(data, model, at.misfit);
    NormalEquations equations;
    equations.build({&data, {}, prior}, at, noise);
    std::vector<double> gradient(equations.size());
    for (int i = 0; i < equations.size(); ++i)
        gradient[i] = -2 / noise * equations.gradient(i);
    return {data.rows(), data.outside + at.misfit, prior.cost(data, model, at.misfit), noise, gradient};
}

} // namespace gr::multipath
