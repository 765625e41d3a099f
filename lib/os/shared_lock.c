#include "os/shared_lock.h"

#include "os/memory.h"
#include "os/sync.h"

#include <pthread.h>

/* A thread has one list of robust futexes, and the C library owns it. */
struct shared_lock {
    pthread_mutex_t mutex;
};

static bool mutex_init(pthread_mutex_t *mutex, int robustness)
{
    pthread_mutexattr_t attr;
    bool done;

    pthread_mutexattr_init(&attr);
    done = !pthread_mutexattr_setpshared(&attr, PTHREAD_PROCESS_SHARED) &&
           !pthread_mutexattr_setrobust(&attr, robustness) && !pthread_mutex_init(mutex, &attr);
    pthread_mutexattr_destroy(&attr);
    return done;
}

struct shared_lock *shared_lock_create(void)
{
    struct shared_lock *lock = os_map_shared(NULL, sizeof(*lock));

    /* An emulator may have no robust futexes. The lock works there as long as no holder dies. */
    if (lock && !mutex_init(&lock->mutex, PTHREAD_MUTEX_ROBUST))
        mutex_init(&lock->mutex, PTHREAD_MUTEX_STALLED);
    return lock;
}

void shared_lock_unmap(struct shared_lock *lock)
{
    os_unmap(lock, sizeof(*lock));
}

/* It polls, because a waiter that is woken and then killed would take the wake-up with it. */
void shared_lock_acquire(struct shared_lock *lock)
{
    int error;

    while ((error = pthread_mutex_trylock(&lock->mutex)) == EBUSY)
        os_sleep_briefly();
    if (error == EOWNERDEAD)
        pthread_mutex_consistent(&lock->mutex);
}

void shared_lock_release(struct shared_lock *lock)
{
    pthread_mutex_unlock(&lock->mutex);
}
