// C++17: a table for each CPU, with its nodes in a heap of their own, and a counter.
#include <cstdio>
#include <map>
#include <mutex>
#include <pcpu/pcpu.hpp>
#include <string_view>
#include <thread>
#include <vector>

using Hits = std::pmr::map<std::string_view, long>;

// Threads can share a CPU's copy, so it has a lock. The lock is seldom contended.
class Shard
{
  public:
    explicit Shard(std::pmr::memory_resource *memory) : hits_(memory)
    {
    }

    void record(std::string_view path)
    {
        const std::lock_guard lock(mutex_);
        hits_[path]++;
    }

    void add_to(Hits &totals)
    {
        const std::lock_guard lock(mutex_);
        for (const auto &[path, hits] : hits_)
            totals[path] += hits;
    }

  private:
    std::mutex mutex_;
    Hits hits_;
};

int main()
try {
    const std::unique_ptr<pcpu_heap, decltype(&pcpu_heap_destroy)> heap(pcpu_heap_create(nullptr),
                                                                        pcpu_heap_destroy);
    if (!heap)
        throw std::bad_alloc();

    pcpu::heap_resource memory(heap.get());
    pcpu::per_cpu<Shard> shards(&memory); // A CPU's first use constructs Shard(&memory).
    pcpu::counter requests;
    std::vector<std::thread> threads(4);
    Hits totals;

    for (auto &thread : threads)
        thread = std::thread([&] {
            for (int i = 0; i < 100000; i++) {
                requests.add(1);
                shards.local().record(i % 4 ? "/search" : "/login");
            }
        });
    for (auto &thread : threads)
        thread.join();

    for (Shard &shard : shards)
        shard.add_to(totals);
    std::printf("%jd requests: %ld to /login, %ld to /search\n", intmax_t{requests.sum()},
                totals["/login"], totals["/search"]);
} catch (const std::exception &error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
