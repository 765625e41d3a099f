/* The quarantine, while other threads free objects. */
#include "support/support.h"

#include <pcpu/pcpu.h>

static void use_once(void *pool)
{
    void *object = pcpu_pool_alloc(pool, 8, 0);

    require(object);
    pcpu_free(object);
}

static void use_until_stopped(void *pool, int index)
{
    (void)index;
    while (!threads_stopping())
        use_once(pool);
}

static void use_and_check(void *pool)
{
    use_once(pool);
    pcpu_pool_trim(pool);
    require(pcpu_pool_check(pool) == 0);
}

TEST(a_child_finds_the_quarantine_whole_and_unlocked)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.robust = true});
    struct threads *threads = threads_start(2, use_until_stopped, pool);

    for (int i = 0; i < 100; i++)
        child_join(child_start(use_and_check, pool));
    threads_join(threads);
    require(pcpu_pool_destroy(pool) == 0);
}

static void take_a_page(void *pool, int index)
{
    pin(index);
    for (int i = 0; i < (UNDER_SANITIZER ? 3000 : 30000); i++) {
        void *object = pcpu_pool_alloc(pool, page_bytes(), 0);

        require(object);
        pcpu_free(object);
    }
}

/* The pool has a page for each thread, so an allocation may never fail. */
TEST(a_full_pool_does_not_fail_for_what_waits_in_the_quarantine)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){
        .robust = true, .nr_cpus = 1, .stride = 2 * page_bytes(), .max_ranges = 1});

    threads_run(2, take_a_page, pool);
    require(pcpu_pool_destroy(pool) == 0);
}
