/* Bad arguments and exhaustion get the documented errno, and the pool stays usable. */
#include "pools.h"

#include <limits.h>

static const char ones[64] = {1, 1, 1, 1, 1, 1, 1, 1};

static void require_refused(struct pcpu_pool *pool, size_t size, size_t align, int error)
{
    void *object;

    require_error(pcpu_pool_alloc(pool, size, align), NULL, error);
    require_error(pcpu_pool_alloc_init(pool, size, align, ones), NULL, error);
    require_error(pcpu_pool_alloc_bulk(pool, size, align, NULL, &object, 1), 0, error);
}

TEST_LOOP(bad_requests_are_refused, POLICIES + 1)
{
    struct pcpu_pool *pool = _i < POLICIES ? POOL(.nr_cpus = 2, .populate = _i) : NULL;
    size_t aligns[] = {3, 12, 24, 2 * page_bytes(), (size_t)1 << 63, SIZE_MAX};
    size_t sizes[] = {PCPU_DEFAULT_STRIDE - page_bytes() + 1, (size_t)1 << 32 | 8, SIZE_MAX - 2,
                      SIZE_MAX};

    /* Twice: with the arrays empty, and with objects there that a fast path could hand out. */
    for (uint64_t round = 0; round < 2; round++) {
        require_refused(pool, 0, 0, EINVAL);
        for (size_t i = 0; i < COUNT_OF(aligns); i++)
            require_refused(pool, 8, aligns[i], EINVAL);
        for (size_t i = 0; i < COUNT_OF(sizes); i++)
            require_refused(pool, sizes[i], 0, E2BIG);
        require_error(pcpu_pool_alloc_init(pool, 8, 0, NULL), NULL, EINVAL);
        require_error(pcpu_pool_alloc_bulk(pool, 8, 0, NULL, NULL, 1), 0, EINVAL);
        require(pool_stats(pool).nr_alloc == 2 * round && pcpu_pool_check(pool) == 0);
        pcpu_free(object_create(pool, 8, 0, NULL));
        pcpu_free(object_create(pool, 8, 0, ones));
    }
}

TEST(bad_attributes_are_refused)
{
    char name[PCPU_MAX_NAME + 2] = {0};
    const struct pcpu_pool_attr bad[] = {
        {.nr_cpus = -1},
        {.nr_cpus = PCPU_MAX_CPUS + 1},
        {.stride = page_bytes() / 2},
        {.stride = 3 * page_bytes()},
        {.stride = 2 * PCPU_MAX_STRIDE},
        {.populate = POLICIES},
        {.populate = (enum pcpu_populate) - 1},
        {.reserved[15] = 1},
        {.name = memset(name, 'n', PCPU_MAX_NAME + 1)},
    };

    for (size_t i = 0; i < COUNT_OF(bad); i++)
        require_error(pcpu_pool_create(&bad[i]), NULL, EINVAL);
    pool_finish(POOL(.name = name + 1));
    pool_finish(pool_create(NULL));
}

TEST(null_pointers)
{
    require_error(pcpu_pool_destroy(NULL), -1, EINVAL);
    require_error(pcpu_alloc_init(8, 0, NULL), NULL, EINVAL);
    require_error(pcpu_populated(NULL, 0), -1, EINVAL);
    require(pcpu_size(NULL) == 0);
    pcpu_free(NULL);
    pcpu_free(pcpu_new(int));
    pcpu_free(NULL);
    require(pool_stats(NULL).nr_dealloc == 1);
}

TEST_LOOP(the_largest_object_is_a_stride_less_its_guard_page, POLICIES)
{
    const struct {
        size_t pages, usable;
        bool no_guard_page;
    } cases[] = {{1, 1, false}, {8, 8, false}, {16, 15, false}, {16, 16, true}};
    char *value = malloc(16 * page_bytes());

    require(value);
    memset(value, 3, 16 * page_bytes());
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        size_t size = cases[i].usable * page_bytes();
        struct pcpu_pool *pool =
            POOL(.nr_cpus = 3, .stride = cases[i].pages * page_bytes(), .max_ranges = 2,
                 .populate = _i, .no_guard_page = cases[i].no_guard_page);

        require_refused(pool, size + 1, 0, E2BIG);
        require_everywhere(object_create(pool, size, 0, NULL), 3, NULL, size);
        require_everywhere(object_create(pool, size, page_bytes(), value), 3, value, size);
        require_refused(pool, 4, 0, ENOMEM);
        pool_finish(pool);
    }
    free(value);
}

/* Allocates until ENOMEM, from one CPU after another, and returns how many there were. */
static size_t fill(struct pcpu_pool *pool, size_t size, const void *value, void **objects)
{
    for (size_t count = 0;; count++) {
        if (count % 500 == 0)
            pin((int)(count / 500));
        errno = 0;
        objects[count] =
            value ? pcpu_pool_alloc_init(pool, size, 0, value) : pcpu_pool_alloc(pool, size, 0);
        if (!objects[count]) {
            require(errno == ENOMEM);
            return count;
        }
        require_everywhere(objects[count], 2, value, size);
        memset(pcpu_ptr(objects[count], 1), 0xff, size);
    }
}

/* Requires that the objects lie in two ranges, and that no gap in those could hold another. */
static void require_no_room(void **objects, size_t count, size_t size, size_t stride)
{
    size_t align = size % 16 ? 4 : 16, ranges = 0, end = 0;

    qsort(objects, count, sizeof(*objects), by_address);
    for (size_t i = 0; i < count; i++) {
        uintptr_t object = (uintptr_t)objects[i];
        size_t offset = object % PCPU_MAX_STRIDE;
        bool last = i + 1 == count || (uintptr_t)objects[i + 1] - object >= stride;

        require(offset >= end && offset < (end + align - 1) / align * align + size);
        end = last ? 0 : offset + size;
        require(!last || offset + 2 * size > stride);
        ranges += last;
    }
    require(ranges == 2);
}

/* Each round finds the last one's objects in the arrays, and perhaps in the other kind of range. */
TEST_LOOP(a_limited_pool_gives_all_that_it_has, POLICIES)
{
    size_t stride = 4 * page_bytes();
    struct pcpu_pool *pool = POOL(.nr_cpus = 2, .stride = stride, .max_ranges = 2, .populate = _i);
    void **objects = calloc(2 * stride / 4 + 2, sizeof(*objects));
    static const size_t sizes[] = {12, 4, 64, 20};
    struct rng rng = rng_start(0);

    require(objects);
    for (size_t round = 0; round < 2 * COUNT_OF(sizes); round++) {
        size_t size = sizes[round / 2], count = fill(pool, size, round % 2 ? ones : NULL, objects);

        require_no_room(objects, count, size, stride);
        pcpu_free(objects[count / 3]);
        require(fill(pool, size, round % 2 ? NULL : ones, &objects[count]) == 1);
        objects[count / 3] = objects[count];
        rng_shuffle(&rng, objects, count);
        pcpu_free_bulk(objects, count);
        require(pcpu_pool_check(pool) == 0);
    }
    require(pool_stats(pool).nr_max_chunks == 2);
    free(objects);
    pool_finish(pool);
}

TEST(free_keeps_errno)
{
    void *large = object_create(NULL, MIB, 0, NULL), *small = object_create(NULL, 8, 0, ones);

    errno = EDOM;
    pcpu_free(large);
    pcpu_free(small);
    require(errno == EDOM);
}

struct access {
    const int *object;
    int cpu;
};

static void take_pointer(void *context)
{
    const struct access *access = context;

    (void)pcpu_ptr(access->object, access->cpu);
}

static void peek(void *context)
{
    const struct access *access = context;

    (void)pcpu_peek(access->object, access->cpu);
}

TEST(a_cpu_that_the_pool_lacks_is_caught)
{
    struct pcpu_pool *pool = POOL(.name = "four", .nr_cpus = 4);
    static const int cpus[] = {4, -1, PCPU_MAX_CPUS, INT_MAX, INT_MIN};
    struct access access = {object_create(pool, 4, 0, NULL), 0};

    pcpu_activate(4); /* as another pool might */
    for (size_t i = 0; i < COUNT_OF(cpus); i++) {
        access.cpu = cpus[i];
        expect_abort(take_pointer, &access, "*no such CPU: %d *\"four\"", access.cpu);
        expect_abort(peek, &access, "*no such CPU: %d *\"four\"", access.cpu);
        require_error(pcpu_populated(access.object, access.cpu), -1, EINVAL);
    }
    pool_finish(pool);
}
