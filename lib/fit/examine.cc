#include <gnuradio/multipath/fit/examine.h>
#include <gnuradio/multipath/fit/frame/full_frame.h>
#include <gnuradio/multipath/fit/paths/covariance.h>

#include <stdexcept>

namespace gr::multipath {
namespace {

// The index of each unknown, in the order by component.
std::vector<int> indices_of(const Unknowns& unknowns, int components) {
    std::vector<int> indices{Unknowns::kClock};
    for (int n = 0; n < unknowns.modes; ++n)
        indices.push_back(unknowns.coefficient(n));
    for (int p = 0; p < components; ++p)
        for (int kind = 0; kind < unknowns.each(); ++kind)
            indices.push_back(unknowns.of(p, kind));
    return indices;
}

Solved solve_with(Equations& equations, bool is_reduced, const Problem& problem, Fit fit) {
    const double noise = fit.noise(problem);
    equations.build(problem, fit.evaluation, noise);
    fit.curvature = equations.matrix, fit.has_curvature = !is_reduced;
    Dense factor = equations.matrix;
    factorise(factor, equations.size());
    std::vector<double> step;
    solve(factor, equations.size(), equations.size(), step);
    Model moved = fit.model();
    equations.apply(step, 1, moved);
    Solved solved{{}, -factor(equations.size(), equations.size()), {}, {}};

    Covariance inverse;
    inverse.find(problem, fit, noise);
    const std::vector<int> indices = indices_of(equations.unknowns, fit.size());
    for (int i : indices) {
        solved.step.push_back(step[i]);
        for (int j : indices)
            solved.covariance.push_back(noise / 2 * inverse(i, j));
    }

    std::vector<Component> images;
    for (const Component& component : fit.model().components)
        images.push_back({-component.delay, -component.doppler});
    Evaluation wider;
    wider.widen(*problem.data, fit.evaluation, images);
    wider.correlate(*problem.data, problem.prior);
    Dense rest;
    equations.build_for_new_gains(problem, wider, noise, fit.size(), rest);
    for (int j = 0; j < rest.columns(); ++j)
        solved.new_gains.insert(solved.new_gains.end(), rest.column(j), rest.column(j) + rest.rows());
    return solved;
}

} // namespace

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
    found.solved.push_back(solve_with(normal, false, problem, fit));
    if (ReducedEquations reduced; ReducedEquations::suit(problem))
        found.solved.push_back(solve_with(reduced, true, problem, fit));
    return found;
}

} // namespace gr::multipath
