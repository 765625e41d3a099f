/* pcpu's lock in each copy, read-write lock and reference count. */
#include <pcpu/lock.h>
#include <pcpu/pcpu.h>
#include <pcpu/ref.h>
#include <pcpu/rwlock.h>

static struct shard {
    struct pcpu_lock lock;
    uint64_t count;
} * shards;
static struct pcpu_rwlock *rwlock;
static struct pcpu_ref *ref;

static inline bool sync_open(void)
{
    shards = pcpu_new(struct shard);
    rwlock = pcpu_rwlock_create();
    ref = pcpu_ref_create(count_release, NULL);
    return shards && rwlock && ref;
}

static inline void sync_enter(void)
{
}

static inline void lock_pair(void)
{
    struct shard *shard = pcpu_lock_this(shards, lock);

    shard->count++;
    pcpu_unlock(&shard->lock);
}

static inline void lock_remote(int cpu)
{
    struct shard *shard = pcpu_lock_cpu(shards, lock, cpu);

    shard->count++;
    pcpu_unlock(&shard->lock);
}

static inline uint64_t lock_total(void)
{
    return pcpu_sum_u64(&shards->count);
}

static inline bool read_pair(void)
{
    bool whole;

    pcpu_rwlock_read_lock(rwlock);
    whole = words_agree();
    pcpu_rwlock_read_unlock(rwlock);
    return whole;
}

static inline void write_pair(void)
{
    pcpu_rwlock_write_lock(rwlock);
    words_raise();
    pcpu_rwlock_write_unlock(rwlock);
}

static inline void ref_pair(void)
{
    pcpu_ref_get(ref);
    pcpu_ref_put(ref);
}

static inline void ref_life(void)
{
    struct pcpu_ref *own = pcpu_ref_create(count_release, NULL);

    if (!own)
        err(EXIT_FAILURE, "cannot make a reference count");
    pcpu_ref_kill(own);
    pcpu_ref_destroy(own);
}
