/* PCPU_DEFINE in a program. */
#include "support/support.h"

#include <pcpu/pcpu.h>
#include <unistd.h>

struct limits {
    _Alignas(256) char low;
    short high[3];
};

PCPU_DEFINE(int64_t, early, 0);
PCPU_DEFINE(int64_t, late, 0);
PCPU_DEFINE(char, letter, 'x');
PCPU_DEFINE(struct limits, limits, {.low = 1, .high = {7, 8, 9}});
PCPU_DEFINE(int[3], row, {4, 5, 6});
PCPU_DEFINE(const char *, word, "per-CPU");

_Static_assert(__builtin_types_compatible_p(__typeof__(pcpu_var(limits)), struct limits *),
               "a variable keeps its type");

TEST(every_copy_starts_as_the_initial_value)
{
    for (int cpu = 0; cpu < pcpu_nr_cpus(); cpu++) {
        struct limits *limits = pcpu_ptr(pcpu_var(limits), cpu);

        require((uintptr_t)limits % 256 == 0);
        require(limits->low++ == 1 && limits->high[0] == 7 && limits->high[2]++ == 9);
        require((*pcpu_ptr(pcpu_var(letter), cpu))++ == 'x');
        require((*pcpu_ptr(pcpu_var(row), cpu))[2]++ == 6);
        require(strcmp(*pcpu_ptr(pcpu_var(word), cpu), "per-CPU") == 0);
    }
}

static void add_early(void *context, int index)
{
    (void)context;
    pcpu_add(pcpu_var(early), 1 + index);
}

/* Runs before the variable's own constructor, so the threads race to make it. */
__attribute__((constructor(101))) static void use_early(void)
{
    threads_run(4, add_early, NULL);
}

TEST(an_earlier_constructor_may_use_a_variable)
{
    ck_assert_int_eq(pcpu_sum(pcpu_var(early)), 1 + 2 + 3 + 4);
}

enum {
    SURVIVED = 42
};

static bool exiting;

/* Runs after the variable's own destructor. */
__attribute__((destructor(101))) static void use_late(void)
{
    if (!exiting)
        return;
    for (int i = 0; i < 1000; i++) /* If `late` were freed, these would zero it. */
        pcpu_new(int64_t);
    pcpu_add(pcpu_var(late), 2);
    _exit((int)pcpu_sum(pcpu_var(late)));
}

static void add_and_exit(void *context)
{
    (void)context;
    pcpu_add(pcpu_var(late), SURVIVED - 2);
    exiting = true;
    exit(0);
}

TEST(a_variable_lasts_through_exit)
{
    struct child_result result;

    child_capture(add_and_exit, NULL, &result);
    ck_assert(WIFEXITED(result.status));
    ck_assert_int_eq(WEXITSTATUS(result.status), SURVIVED);
}
