// Spreads independent jobs over a few threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <future>
#include <vector>

namespace gr::multipath {

// Calls work(worker, job) once for each job, on at most `most` workers, each with a thread of its own. The
// first is the caller's. An exception comes out here, after all have finished.
template <typename Worker, typename Work>
void share_out(size_t jobs, std::vector<Worker>& workers, size_t most, Work work) {
    std::atomic<size_t> next = 0;
    const auto serve = [&](Worker* worker) {
        for (size_t job; (job = next++) < jobs;)
            work(*worker, job);
    };
    std::vector<std::future<void>> helpers;
    for (size_t i = 1; i < std::min({jobs, workers.size(), most}); ++i)
        helpers.push_back(std::async(std::launch::async, serve, &workers[i]));
    serve(&workers[0]);
    for (auto& helper : helpers)
        helper.get();
}

} // namespace gr::multipath
