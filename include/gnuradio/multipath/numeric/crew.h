// Spreads independent tasks over a few threads. They stay for the next tasks, since a new thread starts late
// and with cold memory.
#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>

namespace gr::multipath {

// Only one thread at a time may use this. It is worker 0, and the helpers count from 1.
class Crew {
public:
    // It gets the worker's number, and must not throw.
    using Task = std::function<void(size_t)>;

    Crew() = default;
    Crew(const Crew&) = delete;
    ~Crew() {
        const std::lock_guard lock(shared_->mutex);
        shared_->dismissed = true;
        shared_->called.notify_all();
    }

    // Tasks are begun in order. There will be at least these many helpers; with none, none is woken.
    void add(Task task, size_t helpers) {
        {
            const std::lock_guard lock(shared_->mutex);
            shared_->tasks.push_back(std::move(task));
        }
        // Nobody waits for a helper to arrive or to end, so a forked process, which has none, works alone.
        while (helpers_ < helpers)
            std::thread(help, shared_, ++helpers_).detach();
        if (helpers)
            shared_->called.notify_one();
    }

    // Does the next task on this thread. Returns false if there was none.
    bool work_on_one() {
        std::unique_lock lock(shared_->mutex);
        return shared_->serve(0, lock);
    }

    // Drops the tasks that nobody has begun, and waits for the others.
    void finish() {
        std::unique_lock lock(shared_->mutex);
        shared_->tasks.clear();
        shared_->finished.wait(lock, [&] { return !shared_->busy; });
    }

private:
    struct Shared {
        // The lock is held before and after, but not during the task.
        bool serve(size_t worker, std::unique_lock<std::mutex>& lock) {
            if (tasks.empty())
                return false;
            const Task task = std::move(tasks.front());
            tasks.pop_front(), ++busy;
            lock.unlock();
            task(worker);
            lock.lock();
            if (!--busy)
                finished.notify_one();
            return true;
        }

        std::mutex mutex;
        std::condition_variable called, finished;
        std::deque<Task> tasks;
        size_t busy = 0;
        bool dismissed = false;
    };

    static void help(std::shared_ptr<Shared> shared, size_t worker) {
        std::unique_lock lock(shared->mutex);
        while (!shared->dismissed)
            if (!shared->serve(worker, lock))
                shared->called.wait(lock);
    }

    std::shared_ptr<Shared> shared_ = std::make_shared<Shared>();
    size_t helpers_ = 0;
};

} // namespace gr::multipath
