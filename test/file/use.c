/* The interface on a pool in a file. Each mapping has its own address, as in another process. */
#include "fixture.h"

#include <fcntl.h>
#include <signal.h>

TEST(counts_outlast_every_mapping_and_descriptor)
{
    int fd = new_file(), first = reopen(fd, O_RDWR);
    size_t descriptors = descriptor_count();
    struct pcpu_pool *pool = open_pool(first);

    require(descriptor_count() == descriptors);
    close(first);
    int64_t *word = named_word(pool, "word");
    pcpu_add(word, 5);
    *pcpu_ptr(word, spare_cpu(1)) = 30;
    uint64_t hash = file_hash(fd);
    require(pcpu_pool_destroy(pool) == 0 && file_hash(fd) == hash);

    pool = pcpu_pool_open(fd, NULL);
    require(pool && pcpu_sum(named_word(pool, "word")) == 35 && pcpu_pool_check(pool) == 0);
}

TEST(opening_and_destroying_leaks_no_mapping)
{
    int fd = new_file();

    if (UNDER_SANITIZER)
        test_skip("a sanitizer makes mappings of its own");
    require(pcpu_pool_destroy(open_pool(fd)) == 0);
    size_t mappings = mapping_count();
    for (int i = 0; i < 50; i++)
        require(pcpu_pool_destroy(open_pool(fd)) == 0 && pcpu_pool_destroy(open_view(fd)) == 0);
    require(mapping_count() <= mappings + 2);
}

TEST(an_existing_file_keeps_its_shape)
{
    int fd = new_file();
    struct pcpu_stats stats;

    open_pool(fd);
    struct pcpu_pool *pool = pcpu_pool_open(fd, &(struct pcpu_pool_attr){.stride = 4 * MIB});
    require(pool && pcpu_pool_stats(pool, &stats) == 0);
    require(stats.unit_size == STRIDE && stats.nr_cpus == spare_cpu(SPARE_CPUS) + (uint64_t)1);
}

TEST(random_objects_of_two_mappings_start_as_their_value_and_keep_their_contents)
{
    int fd = new_file();
    struct pcpu_pool *pools[] = {open_pool(fd), open_pool(fd)};
    struct rng rng = rng_start(0);
    char *objects[40] = {0}, value[700];
    size_t sizes[COUNT_OF(objects)] = {0};

    for (int round = 0; round < (test_is_brief() ? 200 : 2000); round++) {
        int slot = (int)rng_below(&rng, COUNT_OF(objects)), byte = (int)rng_below(&rng, 3);
        size_t size = 1 + rng_below(&rng, rng_below(&rng, 2) ? 32 : sizeof(value));
        size_t align = (size_t)1 << rng_below(&rng, 9);
        struct pcpu_pool *pool = pools[rng_below(&rng, 2)];

        if (objects[slot])
            require_filled(objects[slot], 100 + slot, sizes[slot]);
        pcpu_free(objects[slot]);
        memset(value, byte, size);
        char *object = byte ? pcpu_pool_alloc_init(pool, size, align, value)
                            : pcpu_pool_alloc(pool, size, align);
        require(object && (uintptr_t)object % align == 0);
        require(pcpu_size(object) == (size + 3) / 4 * 4);
        require_filled(object, byte, size);
        pcpu_for_each_possible(object, cpu)
            memset(pcpu_ptr(object, cpu), 100 + slot, size);
        objects[slot] = object;
        sizes[slot] = size;
    }
    require(pcpu_pool_check(pools[0]) == 0 && pcpu_pool_check(pools[1]) == 0);
}

TEST(a_bulk_allocation_makes_all_or_none)
{
    struct pcpu_pool *pool = open_pool(new_file());
    static void *objects[STRIDE / 64 + 1];
    char value[64];

    memset(value, 9, sizeof(value));
    require_error(pcpu_pool_alloc_bulk(pool, 64, 0, value, objects, COUNT_OF(objects)), 0, ENOMEM);
    for (int byte = 9; byte >= 0; byte -= 9) {
        require(pcpu_pool_alloc_bulk(pool, 64, 0, byte ? value : NULL, objects, 800) == 800);
        require_filled(objects[0], byte, 64);
        require_filled(objects[799], byte, 64);
        objects[800] = pcpu_alloc(64, 0);
        pcpu_free_bulk(objects, 801);
    }
    require(pcpu_pool_check(pool) == 0);
}

TEST(space_that_one_mapping_frees_serves_another_that_found_the_pool_full)
{
    int fd = new_file();
    struct pcpu_pool *pool = open_pool(fd), *other = open_pool(fd);
    void *first = pcpu_pool_alloc(pool, 256, 0);

    while (pcpu_pool_alloc(other, 256, 0))
        continue;
    require(first && errno == ENOMEM);
    pcpu_free(first);
    require(pcpu_pool_alloc(other, 256, 0));
}

TEST(every_operation_reaches_another_mapping)
{
    struct words {
        int64_t count, max, min;
        double real;
        uint32_t narrow;
    };
    int fd = new_file();
    struct words *mine = pcpu_pool_named(open_pool(fd), "words", sizeof(*mine), 0);
    struct words *theirs = pcpu_pool_named(open_pool(fd), "words", sizeof(*mine), 0);
    int64_t expected = 5;

    pin(1);
    require(mine && theirs && mine != theirs);
    pcpu_add(&mine->count, 2);
    require(pcpu_add_return(&theirs->count, 3) == 5);
    require(pcpu_compare_store(&mine->count, &expected, 6));
    require(pcpu_exchange(&theirs->count, 7) == 6 && *pcpu_this_ptr(&mine->count) == 7);
    pcpu_store_max(&mine->max, 11);
    pcpu_store_min(&mine->min, -12);
    pcpu_add_double(&mine->real, 1.5);
    pcpu_add_u32(&mine->narrow, 13);
    *pcpu_ptr(&mine->real, spare_cpu(2)) = 2;

    require(pcpu_sum(&theirs->count) == 7 && pcpu_sum_double(&theirs->real) == 3.5);
    require(pcpu_sum_u32(&theirs->narrow) == 13);
    require(pcpu_max(&theirs->max) == 11 && pcpu_min(&theirs->min) == -12);
    require(pcpu_max_reset(&theirs->max, 0) == 11 && pcpu_max(&mine->max) == 0);
    require(pcpu_min_reset(&theirs->min, 0) == -12 && pcpu_min(&mine->min) == 0);
}

/* Requires that every kind of sum gives `factor * (i + 1)` for word i of the four. */
static void require_sums(int64_t *words, int64_t factor)
{
    int64_t *each[] = {words, words + 1, words + 2, words + 3}, *pairs[] = {words, words + 2};
    int64_t array[4] = {0}, many[4] = {0}, arrays[4] = {0};

    pcpu_sum_array(words, 4, array);
    pcpu_sum_many(each, 4, many);
    pcpu_sum_arrays(pairs, 2, 2, arrays);
    for (int i = 0; i < 4; i++) {
        require(pcpu_sum(&words[i]) == factor * (i + 1));
        require(pcpu_sum_u64((uint64_t *)&words[i]) == (uint64_t)(factor * (i + 1)));
        require(array[i] == factor * (i + 1) && many[i] == array[i] && arrays[i] == array[i]);
    }
}

/* With more than eight active CPUs, pcpu_sum_many() takes another path. */
TEST_LOOP(every_kind_of_sum_sees_adds_and_resets, 2)
{
    int fd = new_file(), spares = _i ? 20 : 1;
    struct pcpu_pool_attr attr = {.nr_cpus = spare_cpu(spares), .stride = STRIDE};
    struct pcpu_pool *pool = pcpu_pool_open(fd, &attr);
    int64_t sums[4];

    require(pool);
    int64_t *words = pcpu_pool_named(pool, "words", sizeof(sums), 0);
    int64_t *viewed = pcpu_pool_named(open_view(fd), "words", sizeof(sums), 0);
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < 4; i++) {
            pcpu_add(&words[i], i + 1);
            for (int spare = 0; spare < spares; spare++)
                *pcpu_ptr(&words[i], spare_cpu(spare)) += i + 1;
        }
        require_sums(words, spares + 1);
        require_sums(viewed, spares + 1);
        sums[0] = pcpu_sum_reset(words);
        pcpu_sum_reset_array(words + 1, 3, sums + 1);
        for (int i = 0; i < 4; i++)
            require(sums[i] == (int64_t)(spares + 1) * (i + 1));
        require_sums(words, 0);
        require_sums(viewed, 0);
    }
}

TEST(a_new_object_inherits_no_reset_from_the_last_one_there)
{
    struct pcpu_pool *pool = open_pool(new_file());

    for (int round = 0; round < 3; round++) {
        int64_t *words = pcpu_pool_alloc(pool, STRIDE * 3 / 4, 0);

        require(words && pcpu_sum(words) == 0);
        pcpu_add(words, 4);
        require(pcpu_sum_reset(words) == 4);
        pcpu_free(words);
    }
}

TEST(the_copy_that_serves_resets_does_not_disturb_a_maximum_or_minimum)
{
    struct pcpu_pool *pool = open_pool(new_file());
    int64_t *count = named_word(pool, "count");
    int64_t *low = pcpu_pool_alloc_init(pool, 8, 0, &(int64_t){INT64_MAX});
    int64_t *high = pcpu_pool_alloc_init(pool, 8, 0, &(int64_t){INT64_MIN});

    pcpu_add(count, 1);
    require(pcpu_sum_reset(count) == 1);
    pcpu_store_min(low, 5);
    pcpu_store_max(high, -5);
    require(pcpu_min(low) == 5 && pcpu_max(high) == -5);
    require(pcpu_min_reset(low, INT64_MAX) == 5 && pcpu_min(low) == INT64_MAX);
}

TEST(statistics_count_the_objects_of_every_mapping)
{
    static char dump[64 * KIB];
    static const unsigned formats[] = {0, PCPU_STATS_MAPS, PCPU_STATS_JSON | PCPU_STATS_MAPS,
                                       PCPU_STATS_PROMETHEUS};
    int fd = new_file();
    struct pcpu_pool *pool = open_pool(fd);
    struct pcpu_pool *other = pcpu_pool_open(fd, &(struct pcpu_pool_attr){.name = "second"});
    struct pcpu_stats stats;

    require(other && pcpu_pool_alloc(pool, 100, 0) && named_word(pool, "word"));
    pcpu_free(pcpu_pool_alloc(other, 40, 0));
    require(pcpu_pool_stats(other, &stats) == 0);
    require(stats.nr_alloc == 3 && stats.nr_dealloc == 1 && stats.nr_cur_alloc == 2);
    require(stats.used_bytes == 108 && stats.nr_chunks == 1);
    for (size_t i = 0; i < COUNT_OF(formats); i++)
        require(pcpu_stats_format(dump, sizeof(dump), formats[i]) > 0 && strstr(dump, "second"));
}

TEST(a_trim_loses_nothing)
{
    int fd = new_file();
    struct pcpu_pool *pool = open_pool(fd), *idle = open_pool(fd);
    int64_t *word = named_word(pool, "word");

    pcpu_add(word, 3);
    pcpu_free(pcpu_pool_alloc(pool, STRIDE / 2, 0));
    pcpu_pool_trim(idle);
    pcpu_pool_trim(pool);
    require(pcpu_sum(word) == 3 && pcpu_pool_check(pool) == 0);
}

TEST(a_view_finds_sums_and_dumps_and_changes_no_byte)
{
    int fd = new_file(), out = new_file();
    struct pcpu_pool *pool = open_pool(fd);
    struct pcpu_stats stats;
    void *objects[2];

    *pcpu_ptr(named_word(pool, "word"), spare_cpu(0)) = 8;
    require(pcpu_pool_destroy(pool) == 0);
    uint64_t hash = file_hash(fd);
    struct pcpu_pool *view = open_view(fd);
    int64_t *viewed = named_word(view, "word");

    require(pcpu_sum(viewed) == 8 && pcpu_max(viewed) == 8 && pcpu_size(viewed) == 8);
    require(*pcpu_peek(viewed, spare_cpu(0)) == 8 && *pcpu_peek(viewed, spare_cpu(1)) == 0);
    require(*pcpu_ptr(viewed, spare_cpu(2)) == 0);
    require(count_names(view) == 1 && pcpu_pool_check(view) == 0);
    require(pcpu_pool_stats(view, &stats) == 0 && stats.nr_cur_alloc == 1);
    require(pcpu_stats_dump(view, out) == 0 && file_length(out) > 0);
    require(pcpu_stats_dump_all(out, PCPU_STATS_MAPS) == 0);
    require_error(pcpu_pool_alloc(view, 8, 0), NULL, EROFS);
    require_error(pcpu_pool_alloc_init(view, 8, 0, &hash), NULL, EROFS);
    require_error(pcpu_pool_alloc_bulk(view, 8, 0, NULL, objects, 2), 0, EROFS);
    require_error(pcpu_pool_named(view, "other", 8, 0), NULL, ENOENT);
    pcpu_pool_trim(view);
    require(pcpu_pool_destroy(view) == 0 && file_hash(fd) == hash);
}

static void add_one(void *word)
{
    pcpu_add(word, 1);
}

TEST(an_update_through_a_view_ends_the_process_and_changes_no_byte)
{
    int fd = new_file();
    struct pcpu_pool *pool = open_pool(fd);
    struct child_result result;

    require(named_word(pool, "word") && pcpu_pool_destroy(pool) == 0);
    uint64_t hash = file_hash(fd);
    child_capture(add_one, named_word(open_view(fd), "word"), &result);
    require(result.status != 0 && file_hash(fd) == hash);
}

TEST(freeing_a_named_or_a_free_object_aborts)
{
    struct pcpu_pool *pool = open_pool(new_file());
    void *object = pcpu_pool_alloc(pool, 8, 0);

    expect_abort(pcpu_free, named_word(pool, "word"), "*name*");
    pcpu_free(object);
    expect_abort(pcpu_free, object, "*free*");
    require(pcpu_pool_check(pool) == 0);
}
