/*
 * What programs use without pcpu: a pthread_mutex in each CPU's padded element, a pthread_rwlock,
 * and one shared atomic. With SYNC_LIBURCU, liburcu's read side and grace period replace the
 * second.
 */
#include "common/memory.h"

#include <pthread.h>

static struct shard {
    _Alignas(128) pthread_mutex_t mutex;
    uint64_t count;
} * shards;
static struct {
    _Alignas(128) uint64_t count;
} ref = {1};

static inline bool sync_open(void)
{
    shards = memory_map_array((size_t)get_nprocs_conf(), sizeof(*shards));
    for (int cpu = get_nprocs_conf() - 1; cpu >= 0; cpu--)
        pthread_mutex_init(&shards[cpu].mutex, NULL);
    return true;
}

static inline void lock_remote(int cpu)
{
    pthread_mutex_lock(&shards[cpu].mutex);
    shards[cpu].count++;
    pthread_mutex_unlock(&shards[cpu].mutex);
}

static inline void lock_pair(void)
{
    lock_remote(sched_getcpu());
}

static inline uint64_t lock_total(void)
{
    uint64_t total = 0;

    for (int cpu = get_nprocs_conf() - 1; cpu >= 0; cpu--)
        total += shards[cpu].count;
    return total;
}

static inline void put(uint64_t *count)
{
    if (!__atomic_sub_fetch(count, 1, __ATOMIC_ACQ_REL))
        count_release(NULL);
}

static inline void ref_pair(void)
{
    __atomic_add_fetch(&ref.count, 1, __ATOMIC_RELAXED);
    put(&ref.count);
}

static inline void ref_life(void)
{
    uint64_t *volatile own = malloc(sizeof(*own)); /* The compiler must not drop the allocation. */

    if (!own)
        err(EXIT_FAILURE, "cannot make a reference count");
    *own = 1;
    put(own);
    free(own);
}

#ifdef SYNC_LIBURCU
#include <urcu/urcu-memb.h>

static inline void sync_enter(void)
{
    static __thread bool registered;

    if (!registered)
        urcu_memb_register_thread();
    registered = true;
}

/* RCU excludes no reader, so its writer changes nothing here. */
static inline bool read_pair(void)
{
    bool whole;

    urcu_memb_read_lock();
    whole = words_agree();
    urcu_memb_read_unlock();
    return whole;
}

static inline void write_pair(void)
{
    urcu_memb_synchronize_rcu();
}
#else
static _Alignas(128) pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;

static inline void sync_enter(void)
{
}

static inline bool read_pair(void)
{
    bool whole;

    pthread_rwlock_rdlock(&rwlock);
    whole = words_agree();
    pthread_rwlock_unlock(&rwlock);
    return whole;
}

static inline void write_pair(void)
{
    pthread_rwlock_wrlock(&rwlock);
    words_raise();
    pthread_rwlock_unlock(&rwlock);
}
#endif
