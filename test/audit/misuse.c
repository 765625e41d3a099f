/* The faults that a robust pool, cache and heap all catch, and the line that each prints. */
#include "audit/subject.h"

static struct subject robust(int index)
{
    return subject_create(index, "mine", true);
}

TEST_LOOP(correct_use_raises_no_alarm, SUBJECTS)
{
    struct subject subject = robust(_i);
    struct rng rng = rng_start(_i);
    char *objects[16] = {0};

    for (int step = 0; step < 200; step++) {
        char **slot = &objects[rng_below(&rng, COUNT_OF(objects))];

        act_free(&subject, *slot);
        *slot = memset(subject_alloc(&subject), step, subject.size);
        if (step % 50 == 0)
            (step % 100 ? act_trim : act_check)(&subject, NULL);
    }
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        act_free(&subject, objects[i]);
    act_destroy(&subject, NULL);
}

TEST_LOOP(double_free, SUBJECTS)
{
    struct subject subject = robust(_i);
    char *object = subject_alloc(&subject), *other = subject_alloc(&subject);

    act_free(&subject, object);
    expect_fault(&subject, act_free, object, "double free", object);
    act_trim(&subject, NULL); /* This flushes the object from the array. */
    expect_fault(&subject, act_free, object, "double free", object);
    act_free(&subject, other);
    expect_fault(&subject, act_free, object, "double free", object);
    act_trim(&subject, NULL); /* The object's range is now empty. */
    expect_fault(&subject, act_free, object, "double free", object);
}

TEST_LOOP(interior_pointer, SUBJECTS)
{
    struct subject subject = robust(_i);
    const size_t offsets[] = {1, 4, 16, subject.size / 2, subject.size - 1};
    char *object = subject_alloc(&subject);

    for (size_t i = 0; i < COUNT_OF(offsets); i++)
        expect_fault(&subject, act_free, object + offsets[i], "free of an interior pointer",
                     object + offsets[i]);
}

static void free_foreign(void *context)
{
    void **pair = context;

    act_free(pair[0], pair[1]);
}

/* The line names an allocator if the pointer or the call gives one. */
TEST_LOOP(foreign_pointer, SUBJECTS)
{
    static char in_data[64];
    char on_stack[64];
    struct subject subject = robust(_i);
    struct subject other_kind = subject_create(_i < POOL_SUBJECTS ? LARGE_HEAP : 0, "", true);
    char *object = subject_alloc(&subject), *allocated = malloc(64);
    void *pointers[] = {
        in_data,
        on_stack,
        allocated,
        subject_alloc(&other_kind),
        object - 16, /* the range's own header */
        (void *)16,
        (void *)-16,
        (void *)(UINTPTR_MAX / 3),
    };

    for (size_t i = 0; i < COUNT_OF(pointers); i++)
        expect_abort(free_foreign, (void *[]){&subject, pointers[i]},
                     "pcpu: free of a foreign pointer at %p*", pointers[i]);
    free(allocated);
}

TEST(an_object_of_another_cache_is_foreign)
{
    struct subject subject = robust(SMALL_CACHE), twin = subject_create(SMALL_CACHE, "", true);
    char *object = subject_alloc(&twin);

    expect_fault(&subject, act_free, object, "free of a foreign pointer", object);
}

TEST_LOOP(write_after_free, 2 * SUBJECTS)
{
    struct subject subject = robust(_i / 2);
    char *object = subject_alloc(&subject), *word = object + (_i % 2 ? subject.size - 4 : 0);

    act_free(&subject, object);
    scribble(word + 3);
    expect_detection(&subject, object, "write after free", word);
}

static void trim_corrupt_and_reuse(const struct subject *subject, void *object)
{
    object = subject_alloc(subject);
    act_free(subject, object);
    act_trim(subject, NULL);
    scribble(object);
    act_reuse(subject, object);
}

TEST_LOOP(write_to_a_trimmed_page_shows_at_reuse, SUBJECTS)
{
    struct subject subject = robust(_i);

    expect_fault(&subject, trim_corrupt_and_reuse, NULL, "write after free", NULL);
}

static void act_free_all(const struct subject *subject, void *object)
{
    (void)object;
    pcpu_heap_free_all(subject->allocator);
}

TEST(write_after_free_shows_at_free_all)
{
    struct subject subject = robust(SMALL_HEAP);
    char *object = subject_alloc(&subject);

    act_free(&subject, object);
    scribble(object);
    expect_fault(&subject, act_free_all, NULL, "write after free", object);
}

TEST_LOOP(leak_at_destroy, SUBJECTS)
{
    struct subject subject = robust(_i);
    char *before = subject_alloc(&subject), *leaked = subject_alloc(&subject);

    act_free(&subject, before);
    expect_fault(&subject, act_destroy, NULL, "leaked object", leaked);
}

/* An underrun of a range's first object lands in its header. */
TEST_LOOP(damaged_header, SUBJECTS)
{
    struct subject subject = robust(_i);
    char *object = subject_alloc(&subject);

    scribble(object - (uintptr_t)object % PCPU_MAX_STRIDE - 1);
    expect_fault(&subject, act_free, object, "damaged metadata", NULL);
    expect_detection(&subject, object, "damaged metadata", NULL);
}

TEST_LOOP(the_setting_makes_everything_robust, SUBJECTS)
{
    struct subject subject;
    char *object;

    setenv("PCPU_ROBUST", "1", true);
    subject = subject_create(_i, "plain", false);
    object = subject_alloc(&subject);
    act_free(&subject, object);
    expect_fault(&subject, act_free, object, "double free", object);

    if (_i == SMALL_CACHE || _i == LARGE_CACHE) /* there is no default cache */
        return;
    subject.allocator = NULL;
    subject.name = "default";
    object = subject_alloc(&subject);
    act_free(&subject, object);
    expect_fault(&subject, act_free, object, "double free", object);
}

/* An allocator that is not robust may enable the fast path of free, which validates no pointer. */
TEST_LOOP(a_plain_neighbour_does_not_weaken_the_checks, SUBJECTS)
{
    struct subject before = subject_create(_i, "before", false), subject = robust(_i);
    struct subject after = subject_create(_i, "after", false);
    char *object = subject_alloc(&subject);

    pcpu_free(pcpu_new(int));
    pcpu_heap_free(pcpu_heap_alloc(NULL, 1));
    act_free(&before, subject_alloc(&before));
    act_free(&after, subject_alloc(&after));
    act_free(&subject, object);
    expect_fault(&subject, act_free, object, "double free", object);
}

TEST(a_name_cannot_break_the_line)
{
    struct subject subject = subject_create(0, "a\nb\033%s%n", true);
    char *object = subject_alloc(&subject);

    subject.name = "a\\\\x0ab\\\\x1b%s%n";
    expect_fault(&subject, act_destroy, NULL, "leaked object", object);
}

TEST(the_arrays_stay_on_without_a_quarantine)
{
    struct subject pool, cache, heap;
    struct pcpu_stats stats[3];

    setenv("PCPU_QUARANTINE_BYTES", "0", true);
    pool = robust(0), cache = robust(SMALL_CACHE), heap = robust(SMALL_HEAP);
    for (int i = 0; i < 100; i++) {
        act_free(&pool, subject_alloc(&pool));
        act_free(&cache, subject_alloc(&cache));
        act_free(&heap, subject_alloc(&heap));
    }
    require(!pcpu_pool_stats(pool.allocator, &stats[0]) &&
            !pcpu_cache_stats(cache.allocator, &stats[1]) &&
            !pcpu_heap_stats(heap.allocator, &stats[2]));
    for (int i = 0; i < 3; i++) {
        ck_assert_uint_eq(stats[i].alloc_cpu_cache, 99);
        ck_assert_uint_eq(stats[i].free_cpu_cache, 100);
    }
}

static void act_realloc(const struct subject *subject, void *object)
{
    pcpu_heap_realloc(NULL, object, subject->size);
}

TEST_LOOP(realloc_checks_its_pointer, 2)
{
    struct subject subject = robust(SMALL_HEAP + _i);
    char *object = subject_alloc(&subject), *newer = subject_alloc(&subject);

    expect_fault(&subject, act_realloc, object + 16, "free of an interior pointer", object + 16);
    act_free(&subject, object);
    expect_fault(&subject, act_realloc, object, "double free", object);
    act_free(&subject, newer);
    expect_fault(&subject, act_realloc, object, "double free", object);
}

TEST(faults_with_a_huge_object)
{
    struct subject subject = robust(LARGE_HEAP);
    char *object;

    subject.size = 40 * MIB;
    object = subject_alloc(&subject);
    expect_fault(&subject, act_free, object + 16, "free of an interior pointer", object + 16);
    expect_fault(&subject, act_free, object + 20 * MIB, "free of an interior pointer",
                 object + 20 * MIB);
    expect_fault(&subject, act_destroy, NULL, "leaked object", object);
    act_free(&subject, object);
    expect_fault(&subject, act_free, object, "double free", object);
}
