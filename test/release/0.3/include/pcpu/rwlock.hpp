/* The read-write lock of <pcpu/rwlock.h> for C++17. */
#ifndef PCPU_RWLOCK_HPP
#define PCPU_RWLOCK_HPP

#include <pcpu/pcpu.hpp>

namespace pcpu
{
/* For std::unique_lock, std::lock_guard and std::shared_lock. A writer cannot try the lock. */
class rwlock
{
  public:
    rwlock() : lock_(detail::allocated(pcpu_rwlock_create()))
    {
    }

    rwlock(const rwlock &) = delete;
    rwlock &operator=(const rwlock &) = delete;

    ~rwlock()
    {
        pcpu_rwlock_destroy(lock_);
    }

    void lock() noexcept
    {
        pcpu_rwlock_write_lock(lock_);
    }

    void unlock() noexcept
    {
        pcpu_rwlock_write_unlock(lock_);
    }

    void lock_shared() noexcept
    {
        pcpu_rwlock_read_lock(lock_);
    }

    [[nodiscard]] bool try_lock_shared() noexcept
    {
        return pcpu_rwlock_try_read_lock(lock_);
    }

    void unlock_shared() noexcept
    {
        pcpu_rwlock_read_unlock(lock_);
    }

    pcpu_rwlock *native_handle() const noexcept
    {
        return lock_;
    }

  private:
    pcpu_rwlock *lock_;
};
} // namespace pcpu

#endif
