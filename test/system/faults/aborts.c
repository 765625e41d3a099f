/*
 * An abort at every instruction of every sequence, wherever it was inlined. After each one a rival
 * uses the same words and arrays, so a retry that trusts anything from before goes wrong.
 */
#include "lock/aborts.h"
#include "support/clock.h"
#include "support/model/model.h"
#include "support/model/ops_model.h"
#include "support/support.h"
#include "system/faults/stepper.h"

#include <pcpu/quota.h>
#include <pcpu/ref.h>
#include <pcpu/rwlock.h>
#include <stdio.h>

enum {
    DEFAULT_POOL,
    DEFAULT_HEAP,
    POOL,
    POOL_OF_NEW_VALUES,
    CACHE,
    HEAP,
    PLACES
};

/*
 * The victim is aborted and the rival runs before its retry. Each has its own models of the same
 * allocators, so an object that is handed to both has the wrong contents for one.
 */
static struct client {
    struct choices choices;
    struct model models[PLACES];
    int nr_holds;
} victim, rival;

static struct ops_model ops;
static struct pcpu_quota *quota;
static int64_t quota_value;

/* The victim's current call. The rival makes the same. PLACES stands for the operations. */
static size_t place;
static struct model_request request;

/* Each client holds some read locks, and as many references. */
static struct pcpu_rwlock *rwlock;
static struct pcpu_ref *ref;
static int releases;

static void count_release(void *context)
{
    ++*(int *)context;
}

static void hold_or_drop(struct client *client, bool holds)
{
    if (!holds) {
        pcpu_rwlock_read_unlock(rwlock);
        pcpu_ref_put(ref);
    } else if (choose(&client->choices, 2)) {
        pcpu_rwlock_read_lock(rwlock);
        pcpu_ref_get(ref);
    } else {
        require(pcpu_rwlock_try_read_lock(rwlock) && pcpu_ref_try_get(ref));
    }
    client->nr_holds += holds ? 1 : -1;
}

static void end_holds(void)
{
    pcpu_ref_get(ref);
    while (victim.nr_holds || rival.nr_holds)
        hold_or_drop(victim.nr_holds ? &victim : &rival, false);
    pcpu_ref_kill(ref);
    require(releases == 0);
    pcpu_ref_put(ref);
    require(releases == 1);
    pcpu_rwlock_write_lock(rwlock); /* It hangs or aborts unless the readers add up to zero. */
}

static void begin(void)
{
    stop_decay_clock(); /* To a program that is single-stepped, every push would be due to miss. */
    victim.choices.rng = rng_stream(test_seed(), 0);
    rival.choices.rng = rng_stream(test_seed(), 1);
    require(ops_model_open(&ops));
    aborted_locks_begin();
    quota = pcpu_quota_create(4);
    rwlock = pcpu_rwlock_create();
    ref = pcpu_ref_create(count_release, &releases);
    require(quota && rwlock && ref);
    require(model_open_pool(&victim.models[DEFAULT_POOL], NULL));
    require(model_open_heap(&victim.models[DEFAULT_HEAP], NULL));
    require(model_open_pool(&victim.models[POOL],
                            &(struct pcpu_pool_attr){.populate = PCPU_POPULATE_COW_INIT}));
    require(model_open_pool(&victim.models[POOL_OF_NEW_VALUES], &(struct pcpu_pool_attr){0}));
    require(model_open_cache(&victim.models[CACHE],
                             &(struct pcpu_cache_attr){.size = 24, .capacity = 14}));
    require(model_open_heap(&victim.models[HEAP], &(struct pcpu_heap_attr){0}));
    memcpy(rival.models, victim.models, sizeof(rival.models));
}

static void client_step(struct client *client)
{
    struct choices *choices = &client->choices;
    static struct pcpu_heap *robust;

    /* While a robust heap exists, a free takes another sequence. */
    if (client == &victim && place == DEFAULT_HEAP && choose(choices, 8) == 0) {
        if (robust)
            require(pcpu_heap_destroy(robust) == 0);
        robust = robust ? NULL : pcpu_heap_create(&(struct pcpu_heap_attr){.robust = true});
    }
    if (place == PLACES) {
        int64_t n = (int64_t)choose(choices, 7) - 3;

        pcpu_quota_add(quota, n);
        quota_value += n;
        require(pcpu_quota_sum(quota) == quota_value);
        hold_or_drop(client, !client->nr_holds || choose(choices, 2));
        aborted_locks_step();
        ops_model_step(&ops, choices);
        return;
    }

    struct model *model = &client->models[place];
    size_t held = model->nr_items;
    static unsigned serial;

    if (place == POOL_OF_NEW_VALUES)
        request = (struct model_request){.size = 16, .tag = (uint8_t)(1 + serial++ % 255)};
    if (choose(choices, 32) >= held) {
        require(model_alloc(model, request));
        for (size_t i = held; i < model->nr_items; i++)
            model_write(model, i, 0, (uint8_t)choose(choices, 256));
    } else if (model->kind == MODEL_HEAP && choose(choices, 4) == 0) {
        require(model_resize(model, 0, request.size));
    } else {
        model_free(model, 0, request.bulk && request.bulk <= held ? request.bulk : 1);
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
    request.by_equivalent_call = choose(choices, 2);
    client_step(&victim);
}

static void rival_steps(void)
{
    for (size_t steps = 1 + choose(&rival.choices, 2); steps; steps--)
        client_step(&rival);
}

static void end(void)
{
    end_holds();
    ops_model_verify(&ops);
    aborted_locks_end();
    for (size_t i = 0; i < PLACES; i++) {
        model_free(&rival.models[i], 0, rival.models[i].nr_items);
        model_verify(&victim.models[i]);
        require(model_count(&victim.models[i]));
        model_close(&victim.models[i]);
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
