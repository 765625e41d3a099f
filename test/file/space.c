/* The space that a file takes, and a file system that has no more. */
#include "fixture.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/sysinfo.h>

TEST_LOOP(a_scrape_of_a_sparse_pool_allocates_nothing, 2)
{
    enum {
        OBJECTS = 16,
        WORDS = 1024,
        SPARES = 32
    };
    static int64_t sums[OBJECTS * WORDS];
    int64_t *objects[OBJECTS];
    int fd = new_file();
    struct sysinfo system;
    struct pcpu_stats stats;
    char name[] = "a";

    if (sysinfo(&system) != 0 || system.totalswap)
        test_skip("with swap, a hole cannot be told from a page that is swapped out");
    struct pcpu_pool *pool =
        pcpu_pool_open(fd, &(struct pcpu_pool_attr){.nr_cpus = spare_cpu(SPARES)});
    require(pool);
    for (int i = 0; i < OBJECTS; i++, name[0]++) {
        int64_t *words = pcpu_pool_named(pool, name, sizeof(*words) * WORDS, 0);

        require(words);
        *pcpu_ptr(words, spare_cpu(i)) = i;
        *pcpu_ptr(words, spare_cpu(OBJECTS + i)) = 100;
    }
    size_t allocated = file_allocated_bytes(fd);
    struct pcpu_pool *reader = _i ? open_view(fd) : pool;

    name[0] = 'a';
    for (int i = 0; i < OBJECTS; i++, name[0]++) {
        objects[i] = pcpu_pool_named(reader, name, sizeof(int64_t) * WORDS, 0);
        pcpu_sum_array(objects[i], WORDS, sums);
        require(pcpu_sum(objects[i]) == 100 + i && sums[0] == 100 + i && sums[WORDS - 1] == 0);
    }
    pcpu_sum_many(objects, OBJECTS, sums);
    require(sums[OBJECTS - 1] == 100 + OBJECTS - 1);
    pcpu_sum_arrays(objects, OBJECTS, WORDS, sums);
    require(sums[WORDS] == 101 && count_names(reader) == OBJECTS);
    require(pcpu_pool_stats(reader, &stats) == 0 && pcpu_pool_check(reader) == 0);
    ck_assert_uint_eq(file_allocated_bytes(fd), allocated);
}

/* The mount is in a namespace of the test's process, and ends with it. */
static void enter_small_file_system(void)
{
    if (unshare(CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
        mount("small", "/tmp", "tmpfs", 0, "size=2m") != 0)
        test_skip("mounting a tmpfs on /tmp in a new namespace is not allowed");
}

static int new_small_file(void)
{
    int fd = open("/tmp", O_TMPFILE | O_RDWR, 0600);

    require(fd >= 0);
    return fd;
}

/* Takes all but `pages` of the free space, until the result is closed. */
static int fill_file_system(size_t pages)
{
    static const char block[4096];
    int fd = new_small_file();

    while (write(fd, block, sizeof(block)) > 0)
        continue;
    require(errno == ENOSPC && ftruncate(fd, (off_t)(file_length(fd) - pages * page_bytes())) == 0);
    return fd;
}

TEST(making_a_pool_in_a_full_file_system_fails_and_can_be_tried_again)
{
    enter_small_file_system();
    for (size_t pages = 0;; pages++) {
        int fd = new_small_file(), filler = fill_file_system(pages);
        struct pcpu_pool *pool = pcpu_pool_open(fd, SMALL_ATTR);

        if (pool) {
            require(pages > 0 && count_names(pool) == 0 && pcpu_pool_check(pool) == 0);
            break;
        }
        require(errno == ENOSPC);
        require_error(pcpu_pool_open(reopen(fd, O_RDONLY), NULL), NULL, ENODATA);
        close(filler);
        pool = open_pool(fd);
        require(named_word(pool, "word") && pcpu_pool_destroy(pool) == 0 && ftruncate(fd, 0) == 0);
    }
}

TEST(no_call_that_can_fail_raises_a_signal_in_a_full_file_system)
{
    static char name[PCPU_MAX_OBJECT_NAME + 1], value[8 * KIB] = {1};
    struct pcpu_stats before, after;
    size_t names = 1;

    enter_small_file_system();
    int fd = new_small_file();
    struct pcpu_pool *pool = open_pool(fd);
    int64_t *word = named_word(pool, "word");
    *pcpu_ptr(word, spare_cpu(0)) = 4;
    int filler = fill_file_system(0);

    for (;; names++) {
        (void)snprintf(name, sizeof(name), "%4000zu", names);
        if (!pcpu_pool_named(pool, name, 8, 0))
            break;
    }
    require(errno == ENOSPC && pcpu_pool_stats(pool, &before) == 0 && before.nr_cur_alloc == names);
    require_error(pcpu_pool_alloc_init(pool, sizeof(value), 0, value), NULL, ENOSPC);
    require(pcpu_pool_stats(pool, &after) == 0 && after.used_bytes == before.used_bytes);

    /* Fresh and then recycled space, of which no copy has a page. */
    for (int round = 0; round < 3; round++) {
        void *object = pcpu_pool_alloc(pool, STRIDE * 3 / 4, 0);

        require(object || errno == ENOSPC);
        pcpu_free(object);
    }
    struct pcpu_pool *view = open_view(fd);
    require(count_names(view) == names && pcpu_pool_check(view) == 0);
    require(pcpu_pool_check(open_pool(fd)) == 0);
    require(pcpu_stats_dump_all(new_file(), PCPU_STATS_MAPS) == 0);

    close(filler);
    require(named_word(pool, name) && pcpu_sum(word) == 4);
}

TEST(a_page_in_swap_is_not_taken_for_a_hole)
{
    enum {
        ADVICE_PAGEOUT = 21
    };
    int fd = new_file();
    int64_t *copy = pcpu_ptr(named_word(open_pool(fd), "word"), spare_cpu(0));
    void *page = (void *)((uintptr_t)copy & -page_bytes());

    pin(0);
    *copy = 7;
    for (int tries = 0; tries < 20 && resident_pages(page, 1); tries++) {
        madvise(page, page_bytes(), ADVICE_PAGEOUT);
        usleep(5000);
    }
    if (resident_pages(page, 1))
        test_skip("the kernel did not move the page to swap");
    require(pcpu_sum(named_word(open_view(fd), "word")) == 7);
}
