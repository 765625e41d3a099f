/* The calls that give statistics on request. live.c has those that keep a file. */
#include "dump.h"

#include "cache/cache.h"
#include "pool/pool.h"
#include "snapshot.h"

#include <string.h>

int read_stats(struct allocator *allocator, struct pcpu_stats *stats)
{
    struct pcpu_stats fresh;
    int error = stats ? snapshot_totals(allocator, &fresh) : EINVAL;

    if (error)
        return fail_status(error);
    *stats = fresh;
    return 0;
}

int pcpu_pool_stats(struct pcpu_pool *pool, struct pcpu_stats *stats)
{
    return read_stats(&pool_or_default(pool)->allocator, stats);
}

int pcpu_cache_stats(struct pcpu_cache *cache, struct pcpu_stats *stats)
{
    return cache ? read_stats(&cache->allocator, stats) : fail_status(EINVAL);
}

/* Prints `allocator`, or everything if that is NULL. Returns 0 or an errno. */
static int print(struct allocator *allocator, unsigned flags, struct buffer *out)
{
    struct snapshot snapshot;
    int error =
        snapshot_flags_are_valid(flags) ? snapshot_take(&snapshot, allocator, flags) : EINVAL;

    if (error)
        return error;
    if (allocator)
        snapshot_print_text(&snapshot, false, out);
    else
        snapshot_print(&snapshot, flags, out);
    snapshot_release(&snapshot);
    return out->failed ? ENOMEM : 0;
}

static int dump(struct allocator *allocator, unsigned flags, int fd)
{
    struct buffer out = {0};
    int error = print(allocator, flags, &out);

    if (!error)
        error = buffer_write(&out, fd);
    buffer_release(&out);
    return error ? fail_status(error) : 0;
}

int pcpu_stats_dump(struct pcpu_pool *pool, int fd)
{
    return dump(&pool_or_default(pool)->allocator, 0, fd);
}

int pcpu_stats_dump_all(int fd, unsigned flags)
{
    return dump(NULL, flags, fd);
}

ssize_t pcpu_stats_format(char *buffer, size_t size, unsigned flags)
{
    struct buffer out = {0};
    int error = size && !buffer ? EINVAL : print(NULL, flags, &out);
    size_t length = out.bytes;

    if (!error && size) {
        size_t kept = min_size(length, size - 1);

        memcpy(buffer, out.data, kept);
        buffer[kept] = '\0';
    }
    buffer_release(&out);
    return error ? fail_status(error) : (ssize_t)length;
}
