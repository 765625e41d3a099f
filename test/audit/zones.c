/* Red zones and the quarantine. */
#include "audit/subject.h"

TEST_LOOP(a_write_past_the_end_shows_at_the_free, SUBJECTS)
{
    struct subject subject = subject_create(_i, "mine", true);
    char *object = subject_alloc(&subject), *end = object + subject.size;

    scribble(end);
    expect_fault(&subject, act_free, object, "write past the end of an object", end);
    expect_fault(&subject, act_check, object, "write past the end of an object", end);
}

TEST_LOOP(a_freed_object_is_not_the_next_one, SUBJECTS)
{
    struct subject subject = subject_create(_i, "mine", true);
    char *stale = subject_alloc(&subject);

    act_free(&subject, stale);
    for (int i = 0; i < 10; i++)
        ck_assert_ptr_ne(subject_alloc(&subject), stale);
    scribble(stale);
    expect_fault(&subject, act_check, stale, "write after free", stale);
}

TEST_LOOP(the_quarantine_is_bounded, 2)
{
    struct pcpu_heap *heap = pcpu_heap_create(&(struct pcpu_heap_attr){.robust = true});
    struct pcpu_stats stats;

    for (int i = 0; i < (_i ? 40 : 20000); i++)
        pcpu_heap_free(pcpu_heap_alloc(heap, _i ? 500 * KIB : 16));
    require(!pcpu_heap_stats(heap, &stats));
    ck_assert_uint_eq(stats.nr_cur_alloc, 0);
    ck_assert_uint_ge(stats.nr_cached, _i ? 8 : 4096);
    ck_assert_uint_le(stats.nr_cached, _i ? 8 : 4096 + 512);
    pcpu_heap_trim(heap);
    require(!pcpu_heap_stats(heap, &stats));
    ck_assert_uint_eq(stats.nr_cached, 0);
}

TEST(a_fixed_capacity_holds_as_much_as_ever)
{
    struct pcpu_pool *pool = pcpu_pool_create(
        &(struct pcpu_pool_attr){.robust = true, .stride = page_bytes(), .max_ranges = 1});
    size_t count = 0;
    void *last = NULL;

    for (void *object; (object = pcpu_pool_alloc(pool, 64, 0)); count++)
        last = object;
    ck_assert_uint_eq(count, page_bytes() / 64);
    pcpu_free(last);
    ck_assert_ptr_eq(pcpu_pool_alloc(pool, 64, 0), last);
}

TEST(sizes_and_alignments_leave_out_the_red_zone)
{
    struct pcpu_heap *heap = pcpu_heap_create(&(struct pcpu_heap_attr){.robust = true});
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){.robust = true});

    for (size_t i = 0; i < 36; i++) {
        size_t size = (size_t)16 << i % 9;
        void *object = pcpu_heap_alloc_aligned(heap, size, size);

        ck_assert_uint_eq((uintptr_t)object % size, 0);
        ck_assert_uint_eq(pcpu_heap_usable_size(object), size);
        object = pcpu_pool_alloc(pool, size, size);
        ck_assert_uint_eq((uintptr_t)object % size, 0);
        ck_assert_uint_eq(pcpu_size(object), size);
    }
}
