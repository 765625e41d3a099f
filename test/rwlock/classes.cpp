#include "support/support.h"

#include <pcpu/rwlock.hpp>
#include <shared_mutex>

TEST(the_standard_guards_take_the_lock)
{
    pcpu::rwlock lock;

    {
        std::unique_lock writing(lock);

        require(!std::shared_lock(lock, std::try_to_lock));
    }
    {
        std::shared_lock reading(lock);

        require(std::shared_lock(lock, std::try_to_lock));
    }
    std::lock_guard writing(lock);

    require(!pcpu_rwlock_try_read_lock(lock.native_handle()));
}
