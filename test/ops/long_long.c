/* `long long` words. check-headers also compiles this file as C and C++, with more warnings. */
#include <pcpu/pcpu.h>

#ifdef __cplusplus
#define REQUIRE(condition) ((condition) ? void() : __builtin_trap())
#else
#define REQUIRE(condition) ((condition) ? (void)0 : __builtin_trap())
#endif

struct words {
    long long sum[2], high, low;
    unsigned long long total, most, least;
};

void use_long_long(void);

static void use_signed(struct words *words)
{
    long long *next = words->sum, expected = 1, sums[2], *ptrs[] = {words->sum + 1, words->sum};
    const long long *reader = words->sum;

    pcpu_add(next++, 2);
    REQUIRE(next == words->sum + 1 && pcpu_add_return(next, 3) == 3);
    REQUIRE(!pcpu_compare_store(next, &expected, 4) && expected == 3);
    expected = 3;
    REQUIRE(pcpu_compare_store(next, &expected, 4) && pcpu_exchange(next, 5) == 4);
    pcpu_sum_array(reader, 2, sums);
    REQUIRE(pcpu_sum(reader) == 2 && sums[0] == 2 && sums[1] == 5);
    pcpu_sum_many(ptrs, 2, sums);
    REQUIRE(sums[0] == 5 && sums[1] == 2);
    pcpu_sum_arrays(ptrs + 1, 1, 2, sums);
    REQUIRE(sums[0] == 2 && sums[1] == 5 && pcpu_sum_reset(next) == 5);
    pcpu_sum_reset_array(words->sum, 2, sums);
    REQUIRE(sums[0] == 2 && sums[1] == 0);
    pcpu_store_max(&words->high, 6);
    pcpu_store_min(&words->low, -6);
    REQUIRE(pcpu_max(&words->high) == 6 && pcpu_max_reset(&words->high, 0) == 6);
    REQUIRE(pcpu_min(&words->low) == -6 && pcpu_min_reset(&words->low, 0) == -6);
}

static void use_unsigned(struct words *words)
{
    unsigned long long expected = 3;

    pcpu_add_u64(&words->total, 1);
    REQUIRE(pcpu_add_return_u64(&words->total, 2) == 3);
    REQUIRE(pcpu_compare_store_u64(&words->total, &expected, 4));
    REQUIRE(pcpu_exchange_u64(&words->total, 5) == 4 && pcpu_sum_u64(&words->total) == 5);
    pcpu_store_max_u64(&words->most, 6);
    REQUIRE(pcpu_max_u64(&words->most) == 6 && pcpu_max_reset_u64(&words->most, 0) == 6);
    pcpu_store_min_u64(&words->least, 6);
    REQUIRE(pcpu_min_u64(&words->least) == 0 && pcpu_min_reset_u64(&words->least, 0) == 0);
}

/* What compiled before the names were also macros. */
static void use_int64(int64_t *word)
{
    void (*volatile add)(int64_t *, int64_t) = pcpu_add;
    int64_t sums[2] = {0};

    add(word, 1);
    (pcpu_add)(word, 1);
    pcpu_sum_array(NULL, 0, NULL);
    pcpu_sum_many(NULL, 0, NULL);
#ifdef __cplusplus
    struct {
        operator int64_t *() const
        {
            return held;
        }
        int64_t *held;
    } handle = {word};

    ::pcpu_add(handle, 1);
    ::pcpu_sum_array(word, 1, sums);
#else
    pcpu_add((void *)word, 1);
    pcpu_sum_many((int64_t *[]){word, word}, 2, sums);
#endif
    REQUIRE(sums[0] == 3);
}

/* The caller stays on one CPU. */
void use_long_long(void)
{
    struct words *words = PCPU_CAST(struct words *, pcpu_alloc(sizeof(*words), 0));
    int64_t *word = PCPU_CAST(int64_t *, pcpu_alloc(sizeof(*word), 0));

    use_signed(words);
    use_unsigned(words);
    use_int64(word);
    pcpu_free(words);
    pcpu_free(word);
}
