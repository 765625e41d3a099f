/* The inline functions and macros that release 0.3 has, as a program of that time has them. */
#include "support/support.h"

#include <pcpu/pcpu.h>

struct shard {
    struct pcpu_lock lock;
    int64_t count;
};

PCPU_DECLARE(int64_t, released_total);
PCPU_DEFINE_GLOBAL(int64_t, released_total, 0);

TEST(the_library_is_no_older_than_the_headers)
{
    require(pcpu_version() >= PCPU_VERSION && PCPU_VERSION == PCPU_VERSION_OF(0, 3, 0));
}

TEST(signed_words_are_updated_summed_and_reset)
{
    long long *words = pcpu_alloc(4 * sizeof(*words), 0), sums[4];

    pin(1);
    require(pcpu_add_return(&words[0], 5) == 5 && pcpu_exchange(&words[0], 7) == 5);
    pcpu_store_max(&words[1], 9);
    pcpu_store_min(&words[2], -9);
    pin(0);
    pcpu_add(&words[0], 1);
    require(pcpu_max(&words[1]) == 9 && pcpu_min(&words[2]) == -9);
    pcpu_sum_array(words, 4, sums);
    require(sums[0] == 8 && sums[1] == 9 && sums[2] == -9 && sums[3] == 0);
    pcpu_sum_many((long long *[]){&words[2], &words[0]}, 2, sums);
    require(sums[0] == -9 && sums[1] == 8);
    pcpu_sum_arrays((long long *[]){&words[1]}, 1, 2, sums);
    require(sums[0] == 9 && sums[1] == -9);
    require(pcpu_max_reset(&words[1], 0) == 9 && pcpu_min_reset(&words[2], 0) == -9);
    pcpu_sum_reset_array(words, 4, sums);
    require(sums[0] == 8 && sums[1] == 0 && sums[2] == 0 && pcpu_sum_reset(&words[0]) == 0);
}

TEST(other_words_are_updated_summed_and_reset)
{
    struct {
        uint64_t count, least, most;
        double seconds;
        uint32_t narrow;
    } first = {.least = UINT64_MAX}, *words = pcpu_alloc_init(sizeof(first), 0, &first);
    uint64_t expected = 4;
    uint32_t narrow = 2;

    pin(1);
    pcpu_add_u64(&words->count, 1);
    require(pcpu_add_return_u64(&words->count, 2) == 3 && pcpu_exchange_u64(&words->count, 4) == 3);
    require(pcpu_compare_store_u64(&words->count, &expected, 6));
    pcpu_store_min_u64(&words->least, 3);
    pcpu_store_max_u64(&words->most, UINT64_MAX);
    pcpu_add_double(&words->seconds, 0.25);
    pcpu_add_u32(&words->narrow, 2);
    require(pcpu_compare_store_u32(&words->narrow, &narrow, 11));
    require(pcpu_sum_u64(&words->count) == 6 && pcpu_sum_u32(&words->narrow) == 11);
    require(pcpu_sum_double(&words->seconds) == 0.25);
    require(pcpu_min_u64(&words->least) == 3 && pcpu_max_u64(&words->most) == UINT64_MAX);
    require(pcpu_min_reset_u64(&words->least, UINT64_MAX) == 3);
    require(pcpu_max_reset_u64(&words->most, 0) == UINT64_MAX && !pcpu_max_u64(&words->most));
}

static void count_under_locks(void *context, int index)
{
    struct shard *shards = context;

    for (int i = 0; i < 5000; i++) {
        struct shard *shard = i % 500 ? pcpu_lock_this(shards, lock)
                                      : pcpu_lock_cpu(shards, lock, allowed_cpu(index));

        shard->count++;
        pcpu_unlock(&shard->lock);
    }
}

TEST(a_lock_in_each_copy_loses_no_update)
{
    struct shard *shards = pcpu_new(struct shard);

    threads_run(4, count_under_locks, shards);
    require(pcpu_sum(&shards->count) == 20000);
}

TEST(every_copy_of_a_global_object_can_be_visited)
{
    int64_t *total = pcpu_var(released_total);

    pcpu_for_each_possible(total, cpu)
        *pcpu_ptr(total, cpu) = 1;
    require(pcpu_sum(total) == pcpu_nr_cpus());
}
