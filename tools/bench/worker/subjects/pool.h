/* Per-CPU objects from a pcpu pool. */
#include <pcpu/file.h>
#include <pcpu/pcpu.h>
#include <pcpu/sum.h>
#include <sys/syscall.h>
#include <unistd.h>

#define SUBJECT_PER_CPU 1
#define SUBJECT_HAS_SUMS
#define SUBJECT_HAS_COUNTERS
#define SUBJECT_HAS_VALUES
#define SUBJECT_HAS_NAMES

struct subject {
    struct pcpu_pool *pool;
};

/* The stride is the pool's capacity, and this one has room for a million names. */
static inline struct pcpu_pool *open_in_memfd(void)
{
    int fd = (int)syscall(SYS_memfd_create, "pcpu-bench", 0);

    if (fd < 0)
        return NULL;

    struct pcpu_pool *pool = pcpu_pool_open(fd, &(struct pcpu_pool_attr){.stride = 16 << 20});
    if (pool)
        close(fd);
    return pool;
}

static inline bool subject_open(struct subject *self)
{
    struct pcpu_pool_attr attr = {
        .nr_cpus = job.counters ? 0 : (int)job.cpus, /* An add needs every possible CPU covered. */
        .reserve_bytes = job.variant == VARIANT_KEEP ? SIZE_MAX : 0,
        .index = job.variant == VARIANT_CID ? PCPU_INDEX_CID : PCPU_INDEX_CPU,
    };

    if (job.counters && job.cpus > (uint64_t)pcpu_nr_cpus())
        errx(EXIT_FAILURE, "a counter has %d copies here, fewer than --cpus", pcpu_nr_cpus());
    self->pool = job.variant == VARIANT_FILE ? open_in_memfd() : pcpu_pool_create(&attr);
    return self->pool;
}

ALWAYS_INLINE void *subject_alloc_value(struct subject *self, size_t size, void *value)
{
    return value ? pcpu_pool_alloc_init(self->pool, size, job.align, value)
                 : pcpu_pool_alloc(self->pool, size, job.align);
}

ALWAYS_INLINE void *subject_alloc(struct subject *self, size_t size)
{
    return subject_alloc_value(self, size, job.value);
}

ALWAYS_INLINE void *subject_named(struct subject *self, const char *name, size_t size)
{
    return pcpu_pool_named(self->pool, name, size, 0);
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

ALWAYS_INLINE void subject_add(int64_t *word, size_t size)
{
    (void)size;
    pcpu_add(word, 1);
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

ALWAYS_INLINE void subject_sum_arrays(int64_t *const *arrays, size_t count, size_t words,
                                      int64_t *sums)
{
    pcpu_sum_arrays(arrays, count, words, sums);
}

/*
 * A counter is opaque to programs. To play the ids that the machine lacks, a workload passes it to
 * subject_copy() all the same, as the word that it is.
 */

ALWAYS_INLINE int64_t *subject_counter_new(void)
{
    return (int64_t *)pcpu_counter_create();
}

ALWAYS_INLINE void subject_counter_delete(int64_t *counter)
{
    pcpu_counter_destroy((struct pcpu_counter *)counter);
}

ALWAYS_INLINE void subject_counter_add(int64_t *counter)
{
    pcpu_counter_add((struct pcpu_counter *)counter, 1);
}

ALWAYS_INLINE int64_t subject_counter_sum(const int64_t *counter)
{
    return pcpu_counter_sum((const struct pcpu_counter *)counter);
}

ALWAYS_INLINE void subject_counter_sum_many(int64_t *const *counters, size_t count, int64_t *sums)
{
    pcpu_counter_sum_many((struct pcpu_counter *const *)counters, count, sums);
}
