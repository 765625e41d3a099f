/* The arrays are resident before the first memory reading, and sorting leaves nothing behind. */
#include "table.h"

#include "common/memory.h"
#include "common/rng.h"
#include "config.h"
#include "fail.h"
#include "jobs.h"

#include <malloc.h>
#include <stdlib.h>
#include <unistd.h>

struct table table;

static struct rng choices;
static uint32_t next_serial;

void table_create(void)
{
    table.count = config.objects;
    table.objects = memory_map_array(table.count, sizeof(struct object));
    table.queue = memory_map_array(table.count, sizeof(void *));
    choices = rng_stream(config.seed, 0);
}

void table_renew(size_t count)
{
    for (size_t i = 0; i < count; i++) {
        table.objects[i].bytes = rng_between(&choices, config.size.low, config.size.high);
        table.objects[i].serial = next_serial++;
    }
}

void table_pick(size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct object *picked = &table.objects[i + rng_below(&choices, table.count - i)];
        struct object displaced = table.objects[i];

        table.objects[i] = *picked;
        *picked = displaced;
    }
}

static int compare_addresses(const void *left, const void *right)
{
    uintptr_t a = (uintptr_t)((const struct object *)left)->ptr;
    uintptr_t b = (uintptr_t)((const struct object *)right)->ptr;

    return (a > b) - (a < b);
}

static int compare_serials(const void *left, const void *right)
{
    uint32_t a = ((const struct object *)left)->serial, b = ((const struct object *)right)->serial;

    return (a > b) - (a < b);
}

static void table_sort(int (*compare)(const void *, const void *))
{
    qsort(table.objects, table.count, sizeof(struct object), compare);
#ifdef __GLIBC__
    malloc_trim(0); /* qsort()'s buffer would count as the pool's memory */
#endif
}

void table_check_overlap(void)
{
    table_sort(compare_addresses);
    for (const struct object *next = table.objects + 1; next < table.objects + table.count; next++)
        if ((uintptr_t)next[-1].ptr + next[-1].bytes > (uintptr_t)next->ptr)
            stress_fail("overlap: %u bytes at %p and %u bytes at %p", next[-1].bytes, next[-1].ptr,
                        next->bytes, next->ptr);
}

/* Which of `count` objects is freed in the given turn. */
static size_t order_index(size_t turn, size_t count)
{
    size_t evens = (count + 1) / 2;

    if (config.order == ORDER_REVERSE)
        return count - 1 - turn;
    if (config.order == ORDER_ALTERNATING)
        return turn < evens ? 2 * turn : 2 * (turn - evens) + 1;
    return turn;
}

void table_queue_frees(void)
{
    table_sort(compare_serials);
    if (config.order == ORDER_RANDOM)
        table_pick(table.count);
    for (unsigned thread = 0; thread < config.threads; thread++) {
        size_t first = jobs_share(thread, table.count);
        size_t count = jobs_share(thread + 1, table.count) - first;

        for (size_t turn = 0; turn < count; turn++)
            table.queue[first + turn] = table.objects[first + order_index(turn, count)].ptr;
    }
}

size_t table_thin(uint64_t pages)
{
    uintptr_t page_bytes = (uintptr_t)sysconf(_SC_PAGESIZE), last_page = 0;
    size_t kept = 0, queued = 0;
    uint64_t seen_pages = 0, kept_pages = 0;

    for (size_t i = 0; i < table.count; i++) {
        struct object object = table.objects[i];
        uintptr_t first = (uintptr_t)object.ptr / page_bytes;
        uintptr_t last = ((uintptr_t)object.ptr + object.bytes - 1) / page_bytes;

        /* Pages are counted after the choice, so a small object that straddles two is not kept. */
        if (kept_pages * pages < seen_pages) {
            table.objects[kept++] = object;
            kept_pages += last - first + 1;
        } else {
            table.queue[queued++] = object.ptr;
        }
        seen_pages += last - first + (first != last_page);
        last_page = last;
    }
    table.count = kept;
    return queued;
}

static uint64_t table_bytes(uint32_t granule)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < table.count; i++)
        bytes += (table.objects[i].bytes + granule - 1) / granule * granule;
    return bytes;
}

uint64_t table_requested_bytes(void)
{
    return table_bytes(1);
}

uint64_t table_live_bytes(void)
{
    return table_bytes(4);
}
