/*
 * An abort at every instruction of every sequence, wherever it was inlined. After each one a rival
 * uses the same words and arrays, so a retry that trusts anything from before goes wrong.
 */
#include "faults/account.h"
#include "faults/stepper.h"
#include "faults/tally.h"
#include "support/support.h"

#include <stdio.h>

enum {
    DEFAULT_POOL,
    DEFAULT_HEAP,
    POOL,
    CACHE,
    HEAP,
    PLACES
};

/* Two records of the same pools, caches and heaps. An object that both get shows in its contents.
 */
static struct player {
    struct choices choices;
    struct account accounts[PLACES];
} victim, rival;

static struct tally tally;

/* What the victim is doing. PLACES stands for the tally. */
static size_t place;
static struct account_request request;

static void begin(void)
{
    victim.choices.random = random_stream(test_seed(), 0);
    rival.choices.random = random_stream(test_seed(), 1);
    require(tally_open(&tally));
    require(account_open_pool(&victim.accounts[DEFAULT_POOL], NULL));
    require(account_open_heap(&victim.accounts[DEFAULT_HEAP], NULL));
    require(account_open_pool(&victim.accounts[POOL],
                              &(struct pcpu_pool_attr){.populate = PCPU_POPULATE_COW_INIT}));
    require(account_open_cache(&victim.accounts[CACHE],
                               &(struct pcpu_cache_attr){.size = 24, .capacity = 14}));
    require(account_open_heap(&victim.accounts[HEAP], &(struct pcpu_heap_attr){0}));
    memcpy(rival.accounts, victim.accounts, sizeof(rival.accounts));
}

static void play(struct player *player)
{
    struct choices *choices = &player->choices;

    if (place == PLACES) {
        tally_step(&tally, choices);
        return;
    }

    struct account *account = &player->accounts[place];
    size_t held = account->nr_items;
    if (choose(choices, 32) >= held) {
        require(account_alloc(account, request));
        for (size_t i = held; i < account->nr_items; i++)
            account_write(account, i, 0, (uint8_t)choose(choices, 256));
    } else if (account->kind == ACCOUNT_HEAP && choose(choices, 4) == 0) {
        require(account_resize(account, 0, request.size));
    } else {
        account_free(account, 0, request.bulk && request.bulk <= held ? request.bulk : 1);
    }
}

static void victim_step(void)
{
    static const size_t sizes[] = {16, 40, 1000, 5000};
    struct choices *choices = &victim.choices;

    place = choose(choices, PLACES + 1);
    request.size = sizes[choose(choices, COUNT_OF(sizes))];
    request.align = choose_power(choices, 4, 3, 6);
    request.tag = (uint8_t)choose(choices, 2);
    request.bulk = choose(choices, 4) ? 0 : choose(choices, 10);
    request.by_synonym = choose(choices, 2);
    play(&victim);
}

static void rival_steps(void)
{
    for (size_t steps = 1 + choose(&rival.choices, 2); steps; steps--)
        play(&rival);
}

static void end(void)
{
    tally_verify(&tally);
    for (size_t i = 0; i < PLACES; i++) {
        account_free(&rival.accounts[i], 0, rival.accounts[i].nr_items);
        account_verify(&victim.accounts[i]);
        require(account_count(&victim.accounts[i]));
        account_close(&victim.accounts[i]);
    }
}

TEST(every_instruction_of_every_sequence)
{
    struct stepper_totals totals = {0};

    if (!(pcpu_paths() & PCPU_PATH_RSEQ_ARRAYS))
        test_skip("the arrays do not use rseq here");
    if (UNDER_ASAN)
        test_skip("the fast paths are disabled under AddressSanitizer");
    if (!stepper_run(&(struct stepper_child){begin, victim_step, rival_steps, end}, &totals))
        test_skip("ptrace() is refused");
    (void)printf("%zu aborts at %zu instructions of %zu sequences\n", totals.aborts,
                 totals.instructions, totals.sequences);
    (void)fflush(stdout);
}
