// Grows a fit path by path: scan the residual, refine all paths with the new one, keep it if it pays.
#pragma once

#include <gnuradio/multipath/estimation/fit.h>
#include <gnuradio/multipath/estimation/scan.h>

namespace gr::multipath {

struct SearchRules {
    int paths; // exactly so many, or zero to find out
    int max_paths;
    double false_alarm, dynamic_range;
    double model_error; // the share of the signal's power that may be misfit and no path
};

class Search {
public:
    Search(const Constraints& limits, const SearchRules& rules) : limits_(limits), rules_(rules) {}

    // Starts afresh; `data` must outlive the other calls. Without a first guess of the clock, looks for one.
    void start(const Observation& data, std::optional<double> clock);
    void grow();
    // After the observation changed a little.
    void regrow();
    // A path that stood in for others may have lost its use once they were found.
    void drop_needless();
    // Replaces the paths, and fits their gains; with `refine`, their places too.
    void settle_on(const std::vector<Path>& paths, bool refine);

    const Fit& fit() const { return best_; }
    double threshold() const { return threshold_; }
    // The energy of the residual's highest peak, or zero where noise explains it.
    double leftover() const;
    long evaluations() const { return refiner_.evaluations; }

private:
    Refiner::Effort effort(double tolerance) const;
    double least_fall() const;
    bool earns_place(const Fit& with, const Fit& without) const;
    void try_candidate(const ScanResult& found, double tolerance);
    void place_elsewhere();
    void try_mirror_image();
    bool take_echo_from_level(double rival_evidence);
    void grow_to_count();
    void grow_while_significant();

    Constraints limits_;
    SearchRules rules_;
    const Observation* data_ = nullptr;
    Scanner scanner_;
    Refiner refiner_;
    Fit best_, trial_, rival_;
    double threshold_ = 0, peak_ = 0;
    long last_evaluation_ = 0;
};

} // namespace gr::multipath
