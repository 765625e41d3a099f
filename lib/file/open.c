/* Opening a pool file: the attributes, the mappings, and the backend that the pool gets. */
#include "file/file.h"

#include "os/syscall.h"

#include <sys/statfs.h>

#define MAGIC_OF_TMPFS 0x01021994
#define MAGIC_OF_HUGETLBFS 0x958458f6

_Static_assert(offsetof(struct file_header, active) == MIRROR_OFFSET &&
                   sizeof(struct file_header) <= FILE_HEADER_BYTES,
               "the format has changed");

static bool attr_is_valid(const struct pcpu_pool_attr *attr)
{
    return allocator_attr_is_valid(attr->name, attr->reserved, sizeof(attr->reserved), NULL) &&
           attr->nr_cpus >= 0 && attr->nr_cpus < PCPU_MAX_CPUS &&
           (!attr->stride || (is_power_of_two(attr->stride) && attr->stride >= FILE_ALIGN &&
                              attr->stride <= PCPU_MAX_STRIDE)) &&
           !(attr->max_ranges || attr->populate || attr->robust || attr->no_guard_page ||
             attr->numa || attr->poison || attr->reserve_bytes || attr->init || attr->hooks.map ||
             attr->hooks.unmap || attr->hooks.discard || attr->index || attr->shared);
}

static union file_shape shape_of(const struct pcpu_pool_attr *attr)
{
    unsigned nr_cpus = attr->nr_cpus ? (unsigned)attr->nr_cpus : cpu_config.count;

    return (union file_shape){{
        .magic = FILE_MAGIC,
        .version = FILE_VERSION,
        .flags = (uint8_t)(low_bit(attr->stride ? attr->stride : PCPU_DEFAULT_STRIDE) |
                           (cpu_config.rseq ? FILE_USES_RSEQ : 0)),
        .nr_cpus = (uint16_t)min_size(nr_cpus, PCPU_MAX_CPUS - 1),
    }};
}

static bool is_sound(struct pcpu_pool *pool)
{
    return file_objects_are_sound(file_of_pool(pool)) && file_names_are_sound(file_of_pool(pool));
}

/*
 * From here on, no read of the metadata can raise SIGBUS. A reader checks only what it uses, so
 * that it can rescue the counts of a damaged file. False with errno.
 */
static bool map_metadata(struct file_pool *file, int fd, bool writable)
{
    const struct file_layout *layout = &file->layout;
    char *start = os_map_file(NULL, layout->copies, fd, 0, writable);
    size_t record_bytes;

    if (!start)
        return false;
    file->header = (void *)start;
    file->chunk.words = (void *)(start + FILE_HEADER_BYTES);
    file->chunk.units = (uint32_t)(layout->stride / FILE_UNIT);
    file->named = (void *)(start + layout->named);
    file->buckets = (void *)(start + layout->buckets);
    file->records = start + layout->records;
    if (!os_can_access(start, layout->records, false))
        return false;
    record_bytes = load_relaxed(&file->header->record_bytes);
    if (record_bytes > layout->copies - layout->records)
        return fail_null(EUCLEAN);
    if (!os_can_access(file->records, record_bytes, false))
        return false;
    return !writable || is_sound(&file->pool) || fail_null(EUCLEAN);
}

/* The range is mapped as any pool's, and the file then replaces its strides. False with errno. */
static bool map_copies(struct file_pool *file, int fd, bool writable)
{
    struct arena *arena = &file->pool.allocator.arena;

    if (!arena_grow(arena, &(struct request){.units = 1, .align = 1, .spacing = 1}))
        return false;
    arena_lock(arena);
    file->range = arena_next_range(arena, NULL);
    arena_unlock(arena);
    if (!os_map_file(range_base(file->range), file->layout.end - file->layout.copies, fd,
                     file->layout.copies, writable))
        return false;
    return !writable || (file_can_write(file, file->header, sizeof(*file->header)) &&
                         (file->mirror = cpu_mirror_open(fd)));
}

static void close_file(struct pcpu_pool *pool)
{
    struct file_pool *file = file_of_pool(pool);

    if (file->mirror)
        cpu_mirror_close(file->mirror);
    if (file->header)
        os_unmap(file->header, file->layout.copies);
    os_unmap(file, sizeof(*file));
}

/* Returns 0 or an error number. */
static int open_file(struct file_pool *file, int fd, const struct pcpu_pool_attr *attr)
{
    long flags = quiet_syscall(SYS_fcntl, fd, F_GETFL);
    bool writable = (flags & O_ACCMODE) == O_RDWR;
    struct file_identity identity;
    struct statfs system = {0};
    int error;

    if (flags < 0 || flags & O_PATH || (!writable && (flags & O_ACCMODE) != O_RDONLY))
        return EBADF;
    quiet_syscall(SYS_fstatfs, fd, &system);
    if ((uint32_t)system.f_type == MAGIC_OF_HUGETLBFS)
        return ENOTSUP;
    error = file_identify(fd, writable, shape_of(attr), &identity);
    if (error)
        return error;
    file->layout = file_layout_of(identity.shape);
    file->seed = identity.seed;
    file->is_in_memory = system.f_type == MAGIC_OF_TMPFS;
    file->finds_holes = file->is_in_memory && !file_system_has_swap();
    if (!map_metadata(file, fd, writable))
        return errno;

    file->pool.backend = &file_backend;
    file->pool.cids.source = file->header->active;
    pool_init(&file->pool, &(struct pcpu_pool_attr){.name = attr->name,
                                                    .nr_cpus = identity.shape.nr_cpus + 1,
                                                    .stride = file->layout.stride,
                                                    .populate = PCPU_POPULATE_COW_ZERO,
                                                    .no_guard_page = true});
    if (map_copies(file, fd, writable))
        return 0;
    error = errno;
    arena_clear(&file->pool.allocator.arena);
    return error;
}

struct pcpu_pool *pcpu_pool_open(int fd, const struct pcpu_pool_attr *attr)
{
    static const struct pcpu_pool_attr defaults;
    struct file_pool *file;
    int error;

    attr = attr ? attr : &defaults;
    if (!attr_is_valid(attr))
        return fail_null(EINVAL);
    file = os_map(sizeof(*file));
    if (!file)
        return NULL;
    error = open_file(file, fd, attr);
    if (error) {
        close_file(&file->pool);
        return fail_null(error);
    }
    registry_add(&file->pool.allocator);
    return &file->pool;
}

const struct pool_backend file_backend = {
    .alloc = file_alloc,
    .free = file_free,
    .object_bytes = file_object_bytes,
    .is_hole = file_is_hole,
    .sum_reset = file_sum_reset,
    .is_sound = is_sound,
    .count = file_count,
    .snapshot_chunk = file_snapshot_chunk,
    .close = close_file,
};
