#include "pools.h"

struct pcpu_pool *pool_create(const struct pcpu_pool_attr *attr)
{
    struct pcpu_pool *pool = pcpu_pool_create(attr);

    require_msg(pool, "no pool: errno %d", errno);
    return pool;
}

void pool_finish(struct pcpu_pool *pool)
{
    require(pcpu_pool_check(pool) == 0);
    require(pcpu_pool_destroy(pool) == 0);
}

struct pcpu_stats pool_stats(struct pcpu_pool *pool)
{
    struct pcpu_stats stats;

    require(pcpu_pool_stats(pool, &stats) == 0);
    return stats;
}

void *object_create(struct pcpu_pool *pool, size_t size, size_t align, const void *value)
{
    void *object =
        value ? pcpu_pool_alloc_init(pool, size, align, value) : pcpu_pool_alloc(pool, size, align);

    require_msg(object, "no object of %zu bytes: errno %d", size, errno);
    return object;
}

void require_everywhere(const void *object, int cpus, const void *value, size_t size)
{
    for (int cpu = 0; cpu < cpus; cpu++) {
        const char *copy = pcpu_peek((const char *)object, cpu);

        require_msg(value ? !memcmp(copy, value, size) : is_filled(copy, 0, size),
                    "%zu bytes at %p lack their initial value on CPU %d", size, object, cpu);
    }
}

int by_address(const void *left, const void *right)
{
    uintptr_t a, b;

    memcpy(&a, left, sizeof(a));
    memcpy(&b, right, sizeof(b));
    return (a > b) - (a < b);
}
