/* One file, and processes that are forked, started by exec, or in other PID namespaces. */
#include "fixture.h"
#include "support/container.h"
#include "support/expect.h"

#include <fcntl.h>

enum {
    WORKERS = 3,
    ADDS = 20000,
    EXIT_FAILED_OPEN = 100,
    WORKERS_FD = 50
};

/* This program is its own worker. It exits with 0, or with EXIT_FAILED_OPEN plus errno. */
__attribute__((constructor)) static void run_as_worker(void)
{
    const char *role = getenv("PCPU_TEST_FILE_ROLE");

    if (!role)
        return;
    struct pcpu_pool *pool = pcpu_pool_open(WORKERS_FD, SMALL_ATTR);
    if (!pool)
        _exit(EXIT_FAILED_OPEN + errno);
    int64_t *word = pcpu_pool_named(pool, "requests", sizeof(*word), 0);
    expect(word);
    if (strcmp(role, "read") == 0)
        _exit(pcpu_sum(word) != ADDS);
    for (int i = 0; i < ADDS; i++)
        pcpu_add(word, 1);
    _exit(0);
}

static pid_t start_worker(int fd, const char *role, const char *rseq)
{
    pid_t child = fork();

    require(child >= 0);
    if (child == 0) {
        expect(dup2(fd, WORKERS_FD) == WORKERS_FD && setenv("PCPU_TEST_FILE_ROLE", role, 1) == 0);
        expect(!rseq || setenv("PCPU_RSEQ", rseq, 1) == 0);
        execl("/proc/self/exe", "worker", (char *)NULL);
        abort();
    }
    return child;
}

TEST(programs_make_one_pool_together_and_their_counts_outlast_them)
{
    int fd = new_file();
    pid_t workers[WORKERS];

    for (int64_t generation = 1; generation <= 2; generation++) {
        for (int i = 0; i < WORKERS; i++)
            workers[i] = start_worker(fd, "add", NULL);
        for (int i = 0; i < WORKERS; i++)
            child_join(workers[i]);
        struct pcpu_pool *view = open_view(fd);
        require(pcpu_sum(named_word(view, "requests")) == generation * WORKERS * ADDS);
        require(count_names(view) == 1 && pcpu_pool_destroy(view) == 0);
    }
}

TEST_LOOP(a_process_that_disagrees_about_rseq_may_only_read, 2)
{
    const char *maker = _i ? "0" : NULL, *other = _i ? NULL : "0";
    int fd = new_file(), status;

    if (!(pcpu_paths() & PCPU_PATH_RSEQ))
        test_skip("this process does not use rseq");
    child_join(start_worker(fd, "add", maker));
    uint64_t hash = file_hash(fd);
    require(waitpid(start_worker(fd, "add", other), &status, 0) > 0);
    require(status == W_EXITCODE(EXIT_FAILED_OPEN + EPROTO, 0));
    child_join(start_worker(reopen(fd, O_RDONLY), "read", other));
    require(file_hash(fd) == hash);
}

static struct pcpu_pool *pool;

static void run_workers(child_body *body, void *context)
{
    pid_t workers[WORKERS];

    for (int i = 0; i < WORKERS; i++)
        workers[i] = child_start(body, context);
    for (int i = 0; i < WORKERS; i++)
        child_join(workers[i]);
}

static void replace_object(void *slot)
{
    pcpu_free(*(void **)slot);
    int64_t *words = pcpu_pool_alloc(pool, STRIDE * 3 / 4, 0);
    require(words && pcpu_sum(words) == 0);
    *pcpu_ptr(words, spare_cpu(1)) = 6;
    *(void **)slot = words;
}

TEST(a_child_frees_its_parents_object_and_the_parent_the_childs)
{
    void **slot = shared_memory(sizeof(*slot));

    pool = open_pool(new_file());
    replace_object(slot);
    child_join(child_start(replace_object, slot));
    require(pcpu_sum((int64_t *)*slot) == 6 && pcpu_size(*slot) == STRIDE * 3 / 4);
    replace_object(slot);
    require(pcpu_pool_check(pool) == 0);
}

/* Each object holds a random byte, which a second owner of its space would overwrite. */
static void churn(void *next_stream)
{
    struct rng rng = rng_start(__atomic_fetch_add((uint64_t *)next_stream, 1, __ATOMIC_RELAXED));
    struct {
        char *object;
        size_t size;
        int byte;
    } slots[16] = {{0}};

    for (int round = 0; round < (test_is_brief() || UNDER_SANITIZER ? 3000 : 30000); round++) {
        size_t i = rng_below(&rng, COUNT_OF(slots));

        require(!slots[i].object || is_filled(slots[i].object, slots[i].byte, slots[i].size));
        pcpu_free(slots[i].object);
        slots[i].size = 4 + 4 * rng_below(&rng, rng_below(&rng, 4) ? 8 : 150);
        slots[i].byte = 1 + (int)rng_below(&rng, 100);
        slots[i].object = pcpu_pool_alloc(pool, slots[i].size, 0);
        require(slots[i].object && is_filled(slots[i].object, 0, slots[i].size));
        memset(pcpu_ptr(slots[i].object, 0), slots[i].byte, slots[i].size);
    }
    for (size_t i = 0; i < COUNT_OF(slots); i++)
        pcpu_free(slots[i].object);
}

static void churn_in_thread(void *next_stream, int index)
{
    (void)index;
    churn(next_stream);
}

TEST_LOOP(racing_allocations_share_no_space_and_leak_none, 2)
{
    uint64_t *next_stream = shared_memory(sizeof(*next_stream));
    struct pcpu_stats stats;

    pool = open_pool(new_file());
    if (_i)
        threads_run(WORKERS, churn_in_thread, next_stream);
    else
        run_workers(churn, next_stream);
    require(pcpu_pool_check(pool) == 0 && pcpu_pool_stats(pool, &stats) == 0);
    require(stats.used_bytes == 0 && stats.nr_alloc == stats.nr_dealloc);
    require(pcpu_pool_alloc(pool, stats.dyn_size, 0));
}

static void add_and_reset(void *collected)
{
    int64_t *word = named_word(pool, "word");

    for (int i = 0; i < ADDS; i++) {
        pcpu_add(word, 1);
        int64_t sum = pcpu_sum_reset(word);
        require(sum >= 0);
        __atomic_fetch_add((int64_t *)collected, sum, __ATOMIC_RELAXED);
    }
}

TEST(each_add_is_returned_by_one_reset_of_any_process)
{
    int64_t *collected = shared_memory(sizeof(*collected));

    pool = open_pool(new_file());
    run_workers(add_and_reset, collected);
    require(*collected == (int64_t)WORKERS * ADDS && pcpu_sum(named_word(pool, "word")) == 0);
}

struct shard {
    struct pcpu_lock lock;
    int64_t count;
};

static void count_under_locks(void *fd)
{
    struct shard *shards = pcpu_pool_named(open_pool(*(int *)fd), "shards", sizeof(*shards), 0);

    for (int i = 0; i < ADDS / 4; i++) {
        struct shard *held = i % 100 ? pcpu_lock_this(shards, lock)
                                     : pcpu_lock_cpu(shards, lock, allowed_cpu(i / 100));
        int64_t count = held->count;

        if (i % 500 == 1)
            usleep(100);
        held->count = count + 1;
        pcpu_unlock(&held->lock);
    }
}

TEST(a_lock_excludes_and_wakes_other_processes)
{
    int fd = new_file();

    deadline(60);
    run_workers(count_under_locks, &fd);
    struct shard *shards = pcpu_pool_named(open_view(fd), "shards", sizeof(*shards), 0);
    require(shards && pcpu_sum(&shards->count) == WORKERS * ADDS / 4);
}

struct tenants {
    int fd;
    uint64_t next_stream;
    int64_t collected;
};

static void work_as_pid_1(void *context)
{
    struct tenants *tenants = context;

    pool = open_pool(tenants->fd);
    add_and_reset(&tenants->collected);
    churn(&tenants->next_stream);
}

TEST(processes_with_one_pid_in_different_namespaces_work_together)
{
    struct tenants *tenants = shared_memory(sizeof(*tenants));

    skip_without_containers();
    tenants->fd = new_file();
    run_workers(container_enter, &(struct container){work_as_pid_1, tenants});
    require(tenants->collected == (int64_t)WORKERS * ADDS);
    require(pcpu_pool_check(open_pool(tenants->fd)) == 0);
}
