/* Dumps: their layout, their destinations, and what they must leave undisturbed. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "reading.h"
#include "support/clock.h"

#define RULE "----------------------------------------\n"

/* Requires that `text` starts with these fields, in Linux's format; returns the group's end. */
static const char *require_group(const char *text, const char *heading, const char *names)
{
    ck_assert_mem_eq(text, heading, strlen(heading));
    text += strlen(heading);
    while (*names) {
        char name[32], line[64];
        size_t length = strcspn(names, " ");

        snprintf(name, sizeof(name), "%.*s", (int)length, names);
        snprintf(line, sizeof(line), "  %-20s: %12lld\n", name, (long long)field(text, name));
        ck_assert_mem_eq(text, line, strlen(line));
        text += strlen(line);
        names += length + (names[length] == ' ');
    }
    return after(text - 1, "\n\n");
}

TEST(the_text_has_the_layout_of_percpu_stats)
{
    require(pcpu_alloc(12, 0));

    const char *text = dump_of_pool(NULL);

    text = require_group(text, "Percpu Memory Statistics\nAllocation Info:\n" RULE,
                         "unit_size static_size reserved_size dyn_size atom_size alloc_size");
    text = require_group(text, "Global Stats:\n" RULE,
                         "nr_alloc nr_dealloc nr_cur_alloc nr_max_alloc nr_chunks nr_max_chunks "
                         "min_alloc_size max_alloc_size empty_pop_pages nr_cached");
    text = require_group(text, "Per Chunk Stats:\n" RULE "Chunk:\n",
                         "nr_alloc max_alloc_size empty_pop_pages first_bit free_bytes "
                         "contig_bytes sum_frag max_frag cur_min_alloc cur_med_alloc "
                         "cur_max_alloc");
    ck_assert_uint_eq(field(text, "format_version"), 1);
    ck_assert_uint_eq(field(text, "nr_allocators"), 1);
}

TEST(a_dump_of_everything_lists_what_exists_now)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.name = "p"});
    struct pcpu_cache *cache = pcpu_cache_create("c", 40, 0, 0);
    struct pcpu_heap *heap = pcpu_heap_create(&(struct pcpu_heap_attr){.name = "h"});
    const char *text = dump_of_all(0);
    uint64_t allocators = field(text, "nr_allocators");

    after(text, "Start of pool \"p\"\n");
    after(text, "Start of cache \"c\"\n");
    after(text, "Start of heap \"h\"\n");
    pcpu_pool_destroy(pool);
    pcpu_cache_destroy(cache);
    pcpu_heap_destroy(heap);
    ck_assert_uint_eq(field(dump_of_all(0), "nr_allocators"), allocators - 3);
}

static const struct {
    const char *name, *quoted;
} names[] = {
    {"say \"hi\" \\ %s", "\"say \\\"hi\\\" \\\\ %s\""},
    {"a\nChunk:\r\x1b[0m\x7f", "\"a\\u000aChunk:\\u000d\\u001b[0m\\u007f\""},
    {"größe € 𝄞", "\"größe € 𝄞\""},
    {"\xc2\x85|\xe2\x80\xa8|\xef\xbb\xbf", "\"\\u0085|\\u2028|\\ufeff\""},
    {"\xff|\x80|\xc3\"", "\"\\ufffd|\\ufffd|\\ufffd\\\"\""},
    {"overlong \xc0\x8a", "\"overlong \\ufffd\\ufffd\""},
    {"surrogate \xed\xa0\x80", "\"surrogate \\ufffd\\ufffd\\ufffd\""},
    {"too high \xf4\x90\x80\x80", "\"too high \\ufffd\\ufffd\\ufffd\\ufffd\""},
    {"cut \xe2\x82", "\"cut \\ufffd\\ufffd\""},
};

TEST_LOOP(a_name_stays_text, COUNT_OF(names))
{
    require(pcpu_cache_create(names[_i].name, 8, 0, 0));
    ck_assert_uint_eq(occurrences(dump_of_all(0), names[_i].quoted), 2);
    ck_assert_uint_eq(occurrences(dump_of_all(PCPU_STATS_JSON), names[_i].quoted), 1);
    ck_assert_uint_eq(occurrences(dump_of_all(PCPU_STATS_JSON), "\n"), 1);
}

TEST(a_buffer_is_filled_as_by_snprintf)
{
    static char buffer[64 * KIB];

    require(pcpu_alloc(8, 0));

    ssize_t length = pcpu_stats_format(NULL, 0, 0);

    ck_assert_int_eq(length, strlen(dump_of_all(0)));
    for (ssize_t size = length - 1; size <= length + 2; size++) {
        memset(buffer, '#', sizeof(buffer));
        ck_assert_int_eq(pcpu_stats_format(buffer, (size_t)size, 0), length);
        ck_assert_int_eq(strlen(buffer), size > length ? length : size - 1);
        ck_assert_int_eq(buffer[size], '#');
        ck_assert_mem_eq(buffer, dump_of_all(0), 500);
    }
}

TEST(bad_arguments_are_refused)
{
    struct pcpu_stats stats;
    int read_only = open("/dev/null", O_RDONLY);

    require_error(pcpu_pool_stats(NULL, NULL), -1, EINVAL);
    require_error(pcpu_heap_stats(NULL, NULL), -1, EINVAL);
    require_error(pcpu_cache_stats(NULL, &stats), -1, EINVAL);
    require_error(pcpu_stats_dump(NULL, -1), -1, EBADF);
    require_error(pcpu_stats_dump_all(read_only, 0), -1, EBADF);
    require_error(pcpu_stats_dump_all(read_only, PCPU_STATS_SERIES), -1, EINVAL);
    require_error(pcpu_stats_format(NULL, 1, 0), -1, EINVAL);
    require_error(pcpu_stats_format(NULL, 0, 1 << 20), -1, EINVAL);
}

TEST(a_dump_changes_no_placement)
{
    struct pcpu_pool *pools[] = {pcpu_pool_create(NULL), pcpu_pool_create(NULL)};
    static void *objects[2][500];
    static uintptr_t offsets[3000];

    pin(0);
    stop_decay_clock();
    for (int dumped = 0; dumped < 2; dumped++) {
        struct rng rng = rng_start(0);

        for (size_t step = 0; step < COUNT_OF(offsets); step++) {
            void **slot = &objects[dumped][rng_below(&rng, COUNT_OF(objects[0]))];

            pcpu_free(*slot);
            *slot = pcpu_pool_alloc(pools[dumped], rng_between(&rng, 1, 2000), 0);
            require(*slot);
            require(!dumped || offsets[step] == (uintptr_t)*slot % PCPU_MAX_STRIDE);
            offsets[step] = (uintptr_t)*slot % PCPU_MAX_STRIDE;
            if (dumped && step % 50 == 0)
                dump_of_all(PCPU_STATS_MAPS);
        }
    }
}

TEST(a_dump_populates_no_page_and_leaves_no_mapping)
{
    const int cpus = 16;
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.nr_cpus = cpus});
    char *object = pcpu_pool_alloc(pool, 100 * KIB, 0);

    require(object);
    *pcpu_ptr(object, 3) = 1;
    dump_of_all(PCPU_STATS_MAPS);

    size_t mappings = mapping_count();

    dump_of_all(PCPU_STATS_MAPS);
    ck_assert_uint_eq(resident_pages(object, cpus * PCPU_DEFAULT_STRIDE), 1);
    if (UNDER_SANITIZER)
        test_skip("the sanitizer's own mappings would be counted too");
    ck_assert_uint_eq(mapping_count(), mappings);
}

static void dump_into(void *fd, int index)
{
    (void)index;
    require(pcpu_stats_dump_all(*(int *)fd, 0) == 0);
    close(*(int *)fd);
}

TEST(a_dump_holds_no_lock_while_it_writes)
{
    struct pcpu_pool *pools[100];
    char scratch[4096];
    int pipe_fds[2], waiting = 0;

    for (size_t i = 0; i < COUNT_OF(pools); i++)
        require(pcpu_pool_alloc(pools[i] = pcpu_pool_create(NULL), 8, 0));
    require(pipe(pipe_fds) == 0);
    require(fcntl(pipe_fds[0], F_SETPIPE_SZ, 1) < pcpu_stats_format(NULL, 0, 0));

    struct threads *dumper = threads_start(1, dump_into, &pipe_fds[1]);

    while (ioctl(pipe_fds[0], FIONREAD, &waiting) == 0 && waiting == 0)
        usleep(1000);
    for (size_t i = 0; i < COUNT_OF(pools); i++) {
        require(pcpu_pool_alloc(pools[i], 100 * KIB, 0));
        require(pcpu_pool_destroy(pools[i]) == 0);
    }
    while (read(pipe_fds[0], scratch, sizeof(scratch)) > 0)
        continue;
    threads_join(dumper);
}

static void come_and_go(void *unused, int index)
{
    struct pcpu_pool_attr attr = {.stride = 16 * page_bytes()};
    void *objects[40];

    (void)unused;
    while (!threads_stopping()) {
        struct pcpu_pool *pool = pcpu_pool_create(&attr);

        for (size_t i = 0; i < COUNT_OF(objects); i++)
            objects[i] = pcpu_pool_alloc(pool, 8 + (i % 2) * 5 * page_bytes(), 0);
        pcpu_free_bulk(objects, COUNT_OF(objects));
        if (index)
            pcpu_pool_trim(pool);
        pcpu_pool_destroy(pool);
    }
}

static void churn_objects(void *heap, int index)
{
    struct rng rng = rng_start((uint64_t)index);
    void *objects[64] = {0};

    while (!threads_stopping()) {
        void **slot = &objects[rng_below(&rng, COUNT_OF(objects))];

        pcpu_heap_free(*slot);
        *slot = pcpu_heap_alloc(heap, (size_t)16 << rng_below(&rng, 22));
    }
}

TEST(a_heaps_objects_fit_their_chunks_while_spans_come_and_go)
{
    struct pcpu_heap *heap = pcpu_heap_create(&(struct pcpu_heap_attr){.cache_bytes = 1});
    struct threads *threads = threads_start(2, churn_objects, heap);

    for (int chunks = 0; chunks < 2000;) {
        const char *text = dump_of_all(0);

        for (; (text = strstr(text, "\nChunk:\n")); text++, chunks++) {
            require(field(text, "nr_alloc") * field(text, "cur_min_alloc") <=
                    field(text, "used_bytes"));
            require(field(text, "occupied_pages") * page_bytes() >= field(text, "used_bytes"));
        }
    }
    threads_join(threads);
}

TEST(a_dump_is_whole_while_pools_and_chunks_come_and_go)
{
    struct threads *threads = threads_start(2, come_and_go, NULL);

    for (int with_chunks = 0; with_chunks < 200;) {
        const char *text = dump_of_all(PCPU_STATS_MAPS);
        uint64_t chunks = 0;

        for (const char *next = text; (next = strstr(next, "Global Stats:")); next++)
            chunks += field(next, "nr_chunks");
        require(occurrences(text, "\nChunk:\n") == chunks);
        require(occurrences(text, "End of ") == field(text, "nr_allocators"));
        with_chunks += chunks > 0;
    }
    threads_join(threads);
}
