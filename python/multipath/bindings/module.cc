#include "bindings.h"

namespace {

bool cpu_has_avx2() {
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return false;
#endif
}

} // namespace

PYBIND11_MODULE(MULTIPATH_MODULE, module) {
    module.doc() = "The compiled kernels of gr-multipath. Private: use gnuradio.multipath.";
    module.def("cpu_has_avx2", cpu_has_avx2);
    module.attr("LANES") = gr::multipath::kLanes;
    gr::multipath::bind_phy(module);
    gr::multipath::bind_code(module);
    gr::multipath::bind_estimation(module);
    gr::multipath::bind_fitted(module);
    gr::multipath::bind_tracks(module);
    gr::multipath::bind_entries(module);
    gr::multipath::bind_statistics(module);
    gr::multipath::bind_mapping(module);
    gr::multipath::bind_json(module);
    gr::multipath::bind_pmt_wire(module);
}
