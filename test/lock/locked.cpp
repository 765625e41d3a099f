/* pcpu::locked, with the standard library's guards. */
#include "support/support.h"

#include <pcpu/lock.hpp>
#include <stdexcept>
#include <vector>

using lists = pcpu::locked<std::vector<int>>;

static void append(void *context, int index)
{
    lists &all = *static_cast<lists *>(context);

    for (int i = 0; i < 20000; i++) {
        auto list = i % 200 ? all.local() : all.on_cpu(allowed_cpu(index));
        const std::unique_lock guard(list);

        list->push_back(i);
    }
}

TEST(a_unique_lock_guards_a_copy_that_was_made_from_the_arguments)
{
    lists all(size_t{3}, 7);
    size_t appended = 0;

    threads_run(4, append, &all);
    all.for_each([&](const std::vector<int> &list) {
        require(list.at(2) == 7);
        appended += list.size() - 3;
    });
    require(appended == 80000);
}

TEST(a_local_handle_follows_the_thread_at_each_lock)
{
    pcpu::locked<int> counts;
    auto mine = counts.local();
    std::unique_lock guard(mine, std::defer_lock);

    for (int i = 0; i < 2; i++) {
        auto named = counts.on_cpu(pin(i));

        guard.lock();
        *mine = i + 1;
        guard.unlock();

        const std::lock_guard other(named);

        require(*named == i + 1);
    }
}

struct fails_once {
    explicit fails_once(int *tries)
    {
        if (++*tries == 1)
            throw std::runtime_error("first try");
    }
};

TEST(a_constructor_that_throws_leaves_the_copy_unlocked)
{
    int tries = 0, visits = 0;
    pcpu::locked<fails_once> all(&tries);
    auto first = all.on_cpu(0);

    deadline(20);
    try {
        first.lock();
    } catch (const std::runtime_error &) {
        all.for_each([&](fails_once &) { visits++; });
        first.lock();
    }
    first.unlock();
    require(tries == 2 && visits == 0);
}
