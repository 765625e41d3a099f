/* A lock in each copy, for C++17. <pcpu/lock.h> has the rules for fork() and signal handlers. */
#ifndef PCPU_LOCK_HPP
#define PCPU_LOCK_HPP

#include <pcpu/lock.h>
#include <pcpu/pcpu.hpp>

namespace pcpu
{
/*
 * A T and a lock for each CPU. A handle names a copy, and is the mutex for std::unique_lock:
 *
 *     pcpu::locked<std::vector<int>> lists;
 *     auto list = lists.local();
 *     std::unique_lock guard(list);
 *     list->push_back(1);
 *
 * The constructors are those of per_cpu<T>. A copy is constructed when it is first locked.
 */
template <typename T> class locked
{
    struct slot {
        pcpu_lock lock;
        T *value; /* null until the first lock */
    };

  public:
    /* A BasicLockable. It remembers which copy it has locked, so each thread needs its own. */
    class handle
    {
      public:
        handle(const handle &) = delete;
        handle &operator=(const handle &) = delete;

        /* If T's constructor throws, the copy is left unlocked. */
        void lock()
        {
            slot *const slots = owner_.slots_.get();

            held_ = is_local_ ? pcpu_lock_this(slots, lock) : pcpu_lock_cpu(slots, lock, cpu_);
            if (!PCPU_LIKELY(held_->value))
                owner_.construct(held_);
        }

        void unlock() noexcept
        {
            pcpu_unlock(&held_->lock);
        }

        /* These two need the lock to be held. */
        T &operator*() const noexcept
        {
            return *held_->value;
        }

        T *operator->() const noexcept
        {
            return held_->value;
        }

      private:
        friend locked;

        handle(locked &owner, bool is_local, int cpu) noexcept
            : owner_(owner), is_local_(is_local), cpu_(cpu)
        {
        }

        locked &owner_;
        slot *held_ = nullptr;
        bool is_local_;
        int cpu_;
    };

    template <typename... Args>
    explicit locked(in_pool where, Args &&...args)
        : values_(where, std::forward<Args>(args)...),
          slots_(static_cast<slot *>(
              detail::allocated(pcpu_pool_alloc(where.pool_, sizeof(slot), alignof(slot)))))
    {
    }

    template <typename First, typename... Rest,
              typename = std::enable_if_t<!std::is_same_v<in_pool, std::decay_t<First>> &&
                                          !std::is_base_of_v<locked, std::decay_t<First>>>>
    explicit locked(First &&first, Rest &&...rest)
        : locked(in_pool(nullptr), std::forward<First>(first), std::forward<Rest>(rest)...)
    {
    }

    locked() : locked(in_pool(nullptr))
    {
    }

    /* Each lock() of this handle takes the copy of the CPU that the thread is on then. */
    handle local() noexcept
    {
        return handle(*this, true, 0);
    }

    /* Its lock() aborts if the pool has no such CPU. */
    handle on_cpu(int cpu) noexcept
    {
        return handle(*this, false, cpu);
    }

    /* Calls visit(T &) for each constructed copy in turn, with that copy locked. */
    template <typename Visit> void for_each(Visit &&visit)
    {
        for (auto at = values_.begin(); at != values_.end(); ++at) {
            handle copy = on_cpu(at.cpu());
            const std::lock_guard<handle> guard(copy);

            visit(*copy);
        }
    }

  private:
    struct unlock_slot {
        void operator()(slot *held) const noexcept
        {
            pcpu_unlock(&held->lock);
        }
    };

    struct free_slots {
        void operator()(slot *slots) const noexcept
        {
            pcpu_free(slots);
        }
    };

    __attribute__((cold, noinline)) void construct(slot *held)
    {
        std::unique_ptr<slot, unlock_slot> on_throw(held);
        const uintptr_t distance =
            reinterpret_cast<uintptr_t>(held) - reinterpret_cast<uintptr_t>(slots_.get());
        const int cpu = static_cast<int>(distance / pcpu_abi_range_of(slots_.get())->stride);

        held->value = std::addressof(values_.on_cpu(cpu));
        static_cast<void>(on_throw.release());
    }

    per_cpu<T> values_;
    std::unique_ptr<slot, free_slots> slots_;
};
} // namespace pcpu

#endif
