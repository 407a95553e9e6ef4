// Spreads independent jobs over a few threads. They stay for the next call, since a new thread starts late
// and with cold memory.
#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <utility>

namespace gr::multipath {

class Crew {
public:
    Crew() = default;
    Crew(const Crew&) = delete;
    ~Crew() {
        const std::lock_guard lock(shared_->mutex);
        shared_->dismissed = true;
        shared_->called.notify_all();
    }

    // Calls work(worker, job) once for each job, with workers from 0 to below `workers`. Worker 0 is the
    // caller. An exception comes out here, after all have finished. Only one thread at a time may call this.
    void share_out(size_t jobs, size_t workers, const std::function<void(size_t, size_t)>& work) {
        Shared& shared = *shared_;
        std::unique_lock lock(shared.mutex);
        shared.work = &work, shared.jobs = jobs, shared.next = 0;
        shared.places = std::max<size_t>(std::min(jobs, workers), 1) - 1;
        // Nobody waits for a helper to arrive or to end, so a forked process, which has none, works alone.
        for (; helpers_ < shared.places; ++helpers_)
            std::thread(help, shared_).detach();
        if (shared.places)
            shared.called.notify_all();
        shared.serve(0, lock);
        shared.places = 0;
        shared.finished.wait(lock, [&] { return !shared.busy; });
        if (shared.error)
            std::rethrow_exception(std::exchange(shared.error, nullptr));
    }

private:
    struct Shared {
        // The lock is held before and after, but not during the work.
        void serve(size_t worker, std::unique_lock<std::mutex>& lock) {
            ++busy;
            lock.unlock();
            std::exception_ptr thrown;
            try {
                for (size_t job; (job = next++) < jobs;)
                    (*work)(worker, job);
            } catch (...) {
                thrown = std::current_exception();
            }
            lock.lock();
            if (thrown)
                error = thrown;
            if (!--busy)
                finished.notify_one();
        }

        std::mutex mutex;
        std::condition_variable called, finished;
        const std::function<void(size_t, size_t)>* work = nullptr;
        std::atomic<size_t> next = 0;
        size_t jobs = 0, places = 0, busy = 0; // `places` are for helpers that have not yet come
        std::exception_ptr error;
        bool dismissed = false;
    };

    static void help(std::shared_ptr<Shared> shared) {
        std::unique_lock lock(shared->mutex);
        while (shared->called.wait(lock, [&] { return shared->places || shared->dismissed; }),
               !shared->dismissed)
            shared->serve(shared->places--, lock);
    }

    std::shared_ptr<Shared> shared_ = std::make_shared<Shared>();
    size_t helpers_ = 0;
};

} // namespace gr::multipath
