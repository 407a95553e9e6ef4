// A reflector crosses as a row: 1 for a wall or 0 for a point, and its two unknowns.
#include "bindings.h"

#include <gnuradio/multipath/mapping/radar.h>

namespace gr::multipath {
namespace {

using namespace mapping;
using Table = py::array_t<double, py::array::c_style | py::array::forcecast>;
using Numbers = py::array_t<int, py::array::c_style | py::array::forcecast>;

py::ssize_t rows_in(const Table& table, py::ssize_t columns) {
    require(table.ndim() == 2 && table.shape(1) == columns, "a table has the wrong shape");
    return table.shape(0);
}

// looks: five pairs of east and north and the time, as in Look. echoes: the numbers of Echo.
Radar radar_of(const Table& looks, const Numbers& blocks, const Numbers& counts, const Table& echoes) {
    const py::ssize_t frames = rows_in(looks, 11), total = rows_in(echoes, 8);
    require(blocks.size() == frames && counts.size() == frames, "each frame needs a block and a count");
    std::vector<Look> own;
    int first = 0;
    for (py::ssize_t index = 0; index < frames; first += counts.data()[index++]) {
        const auto at = [&](int pair) {
            return Complex(*looks.data(index, 2 * pair), *looks.data(index, 2 * pair + 1));
        };
        require(counts.data()[index] >= 0 && counts.data()[index] <= total - first,
                "there are too few echoes");
        own.push_back({at(0), at(1), at(2), at(3), at(4), *looks.data(index, 10), blocks.data()[index], first,
                       counts.data()[index]});
    }
    require(first == total, "there are too many echoes");
    std::vector<Echo> heard;
    for (py::ssize_t index = 0; index < total; ++index) {
        const double* row = echoes.data(index, 0);
        heard.push_back({row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7]});
    }
    return Radar(std::move(own), std::move(heard));
}

Reflector reflector_in(const double* row) {
    return {row[0] != 0, row[1], row[2]};
}

void put(const Reflector& reflector, double* row) {
    row[0] = reflector.is_wall, row[1] = reflector.first, row[2] = reflector.second;
}

const std::vector<int>& checked(const Radar& radar, const std::vector<int>& echoes) {
    for (int echo : echoes)
        require(echo >= 0 && size_t(echo) < radar.echoes.size(), "there is no such echo");
    return echoes;
}

Table seeds(const Radar& radar, const std::vector<int>& echoes) {
    std::vector<Reflector> found;
    for (int echo : checked(radar, echoes))
        radar.add_seeds(echo, found);
    Table table({py::ssize_t(found.size()), py::ssize_t(3)});
    for (size_t index = 0; index < found.size(); ++index)
        put(found[index], table.mutable_data(index, 0));
    return table;
}

// Returns the reflectors and their evidence. Those with less than `least` at the start stay as they are.
py::tuple refined(const Radar& radar, const Table& given, double least) {
    const py::ssize_t count = rows_in(given, 3);
    Table table({count, py::ssize_t(3)});
    py::array_t<double> evidence(count);
    for (py::ssize_t index = 0; index < count; ++index) {
        Reflector reflector = reflector_in(given.data(index, 0));
        const double start = least > 0 ? radar.evidence(reflector) : 0;
        evidence.mutable_data()[index] = start < least ? start : radar.refine(reflector);
        put(reflector, table.mutable_data(index, 0));
    }
    return py::make_tuple(table, evidence);
}

// The echoes that are more likely the reflector's than not, and what each adds to its evidence.
py::tuple hits_of(const Radar& radar, const Reflector& reflector) {
    std::vector<Hit> hits;
    radar.evidence(reflector, &hits);
    hits.erase(std::remove_if(hits.begin(), hits.end(), [](const Hit& hit) { return hit.weight < 0.5; }),
               hits.end());
    Numbers echoes(hits.size());
    py::array_t<double> evidence(hits.size());
    for (size_t index = 0; index < hits.size(); ++index)
        echoes.mutable_data()[index] = hits[index].echo,
        evidence.mutable_data()[index] = hits[index].evidence;
    return py::make_tuple(echoes, evidence);
}

} // namespace

void bind_mapping(py::module_& module) {
    py::class_<Radar>(module, "Radar", py::module_local())
        .def(py::init(&radar_of))
        .def("seeds", seeds)
        .def("refined", refined)
        .def("hits", [](const Radar& self,
                        const std::array<double, 3>& row) { return hits_of(self, reflector_in(row.data())); })
        .def("vehicle",
             [](const Radar& self, const std::vector<int>& echoes) {
                 const Reflector best = self.best_vehicle(checked(self, echoes));
                 return py::make_tuple(hits_of(self, best)[0], self.evidence(best), std::abs(best.velocity));
             })
        .def("set_free", [](Radar& self, const py::array_t<bool, py::array::c_style>& is_free) {
            require(size_t(is_free.size()) == self.echoes.size(), "each echo needs a flag");
            for (size_t index = 0; index < self.echoes.size(); ++index)
                self.echoes[index].is_free = is_free.data()[index];
        });
}

} // namespace gr::multipath
