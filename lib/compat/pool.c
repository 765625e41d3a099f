/*
 * A librseq pool is a pcpu pool that holds objects of one size, set up to keep librseq's promises:
 * no guard page, so that items fill a stride exactly; one populate policy, so that all items share
 * the same ranges; and no page given back unasked, so that what an init callback did to a range
 * lasts as long as the pool.
 */
#include "compat/mempool.h"

#include <string.h>
#include <unistd.h>

/* A short initial value is padded on the stack for items up to this size. */
#define PAD_STACK_BYTES 1024

static int init_stride(void *context, void *stride, size_t bytes, int cpu)
{
    const struct rseq_mempool_attr *attr = context;

    if (attr->init(attr->init_priv, stride, bytes, attr->global ? -1 : cpu))
        return fail_status(ENOMEM);
    return 0;
}

/* librseq takes a name of any length. Cuts it between UTF-8 characters. */
static const char *shorten(const char *name, char buffer[PCPU_MAX_NAME + 1])
{
    size_t length = PCPU_MAX_NAME;

    if (!name || strnlen(name, length + 1) <= length)
        return name;
    while (length && (name[length] & 0xc0) == 0x80)
        length--;
    memcpy(buffer, name, length);
    buffer[length] = '\0';
    return buffer;
}

static struct pcpu_pool *items_create(const char *name, struct rseq_mempool_attr *attr)
{
    char buffer[PCPU_MAX_NAME + 1];
    bool cow_zero = attr->policy == RSEQ_MEMPOOL_POPULATE_COW_ZERO;

    return pcpu_pool_create(&(struct pcpu_pool_attr){
        .name = shorten(name, buffer),
        .nr_cpus = attr->nr_cpus,
        .stride = attr->stride,
        .max_ranges = attr->max_ranges,
        .populate = cow_zero ? PCPU_POPULATE_COW_ZERO : PCPU_POPULATE_COW_INIT,
        .robust = attr->robust,
        .no_guard_page = true,
        .poison = attr->poison,
        .reserve_bytes = SIZE_MAX,
        .init = attr->init ? init_stride : NULL,
        .init_context = attr,
    });
}

struct rseq_mempool *rseq_mempool_create(const char *name, size_t item_len,
                                         const struct rseq_mempool_attr *attr)
{
    struct rseq_mempool_attr own = attr ? *attr : (struct rseq_mempool_attr){0};
    struct rseq_mempool *pool;
    void *item;

    if (!own.stride)
        own.stride = RSEQ_MEMPOOL_STRIDE;
    if (!own.nr_cpus)
        own.nr_cpus = pcpu_nr_cpus();
    if (item_len > own.stride || own.stride > PCPU_MAX_STRIDE ||
        (unsigned)own.policy > RSEQ_MEMPOOL_POPULATE_COW_ZERO)
        return fail_null(EINVAL);

    pool = pcpu_heap_alloc(NULL, sizeof(*pool));
    if (!pool)
        return NULL;
    pool->attr = own;
    pool->item_bytes = (size_t)1 << mempool_order(max_size(item_len, sizeof(void *)));
    pool->align = min_size(pool->item_bytes, (size_t)getpagesize());
    pool->items = items_create(name, &pool->attr);
    if (!pool->items) {
        pcpu_heap_free(pool);
        return NULL;
    }
    /* librseq maps a range at once, so creation is where a failing init callback shows. */
    item = rseq_mempool_percpu_zmalloc(pool);
    if (!item) {
        rseq_mempool_destroy(pool);
        return fail_null(ENOMEM);
    }
    pcpu_free(item);
    return pool;
}

int rseq_mempool_destroy(struct rseq_mempool *pool)
{
    if (pool && pcpu_pool_destroy(pool->items))
        return -1;
    pcpu_heap_free(pool);
    return 0;
}

int rseq_mempool_get_max_nr_cpus(struct rseq_mempool *pool)
{
    return pool && !pool->attr.global ? pool->attr.nr_cpus : fail_status(EINVAL);
}

/* pcpu has no uninitialised allocation. */
void *rseq_mempool_percpu_malloc(struct rseq_mempool *pool)
{
    return rseq_mempool_percpu_zmalloc(pool);
}

void *rseq_mempool_percpu_zmalloc(struct rseq_mempool *pool)
{
    return pool ? pcpu_pool_alloc(pool->items, pool->item_bytes, pool->align) : fail_null(EINVAL);
}

/* pcpu wants a value as long as the item. */
static void *alloc_padded(struct rseq_mempool *pool, const void *value, size_t bytes)
{
    char local[PAD_STACK_BYTES];
    size_t item_bytes = pool->item_bytes;
    char *padded = item_bytes <= sizeof(local) ? local : pcpu_heap_alloc(NULL, item_bytes);
    void *item;

    if (!padded)
        return NULL;
    memcpy(padded, value, bytes);
    memset(padded + bytes, 0, item_bytes - bytes);
    item = pcpu_pool_alloc_init(pool->items, item_bytes, pool->align, padded);
    if (padded != local)
        pcpu_heap_free(padded);
    return item;
}

void *rseq_mempool_percpu_malloc_init(struct rseq_mempool *pool, void *value, size_t len)
{
    if (!pool || len > pool->item_bytes)
        return fail_null(EINVAL);
    if (!value || !len)
        return rseq_mempool_percpu_zmalloc(pool);
    if (len < pool->item_bytes)
        return alloc_padded(pool, value, len);
    return pcpu_pool_alloc_init(pool->items, len, pool->align, value);
}

void librseq_mempool_percpu_free(void *ptr, size_t stride)
{
    (void)stride;
    pcpu_free(ptr);
}
