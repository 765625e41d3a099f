/* Per-CPU objects from a pcpu pool. */
#include <pcpu/pcpu.h>
#include <pcpu/sum.h>

#define SUBJECT_PER_CPU 1
#define SUBJECT_HAS_SUMS

struct subject {
    struct pcpu_pool *pool;
};

static inline bool subject_open(struct subject *self)
{
    struct pcpu_pool_attr attr = {
        .nr_cpus = (int)job.cpus,
        .reserve_bytes = job.variant == VARIANT_KEEP ? SIZE_MAX : 0,
        .index = job.variant == VARIANT_CID ? PCPU_INDEX_CID : PCPU_INDEX_CPU,
    };

    self->pool = pcpu_pool_create(&attr);
    return self->pool;
}

ALWAYS_INLINE void *subject_alloc(struct subject *self, size_t size)
{
    return job.value ? pcpu_pool_alloc_init(self->pool, size, 0, job.value)
                     : pcpu_pool_alloc(self->pool, size, 0);
}

ALWAYS_INLINE void subject_free(struct subject *self, void *object)
{
    (void)self;
    pcpu_free(object);
}

ALWAYS_INLINE void *subject_copy(void *object, int cpu, size_t size)
{
    (void)size;
    return pcpu_ptr(object, cpu);
}

ALWAYS_INLINE void subject_add(int64_t *counter)
{
    pcpu_add(counter, 1);
}

ALWAYS_INLINE int64_t subject_sum(const int64_t *counter)
{
    return pcpu_sum(counter);
}

ALWAYS_INLINE void subject_sum_many(int64_t *const *counters, size_t count, int64_t *sums)
{
    pcpu_sum_many(counters, count, sums);
}

ALWAYS_INLINE void subject_sum_array(const int64_t *words, size_t count, int64_t *sums)
{
    pcpu_sum_array(words, count, sums);
}
