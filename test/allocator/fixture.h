/*
 * An allocator whose batches are tokens. Each token knows whether it is in the arena and whether
 * the program holds it, so one that is handed out twice, or given back twice, fails at once.
 */
#ifndef TEST_ALLOCATOR_FIXTURE_H
#define TEST_ALLOCATOR_FIXTURE_H

#include "allocator/internal.h"
#include "support/support.h"

/* The classes, and the capacities of their arrays. */
enum {
    SMALL,
    LARGE, /* half of it is more than one batch */
    UNCACHED,
    CLASSES,
};

enum {
    SMALL_CAPACITY = 8,
    LARGE_CAPACITY = 600,
};

struct token {
    bool out, held;
    unsigned class; /* that it was taken for */
    size_t uses;    /* a plain word, for ThreadSanitizer to watch */
};

struct fixture {
    struct allocator allocator;
    struct chunk_lists lists;
    struct array_class classes[CLASSES];
    pthread_mutex_t mutex;
    struct token *tokens;
    void **free_tokens;
    size_t total, nr_free;
    size_t refills, flushes, fences; /* calls */
    bool worth_draining, refuse_fence;
    /* Called with a batch in hand: after it left the arena, and before it is back there. */
    void (*on_refill)(void), (*on_flush)(void);
    void (*on_open)(void); /* after a call has found that it may use its array */
    uint64_t clock_ms;     /* Unless it is 0, what every clock reads. */
    size_t clock_reads;
    void (*on_clock)(clockid_t clock); /* before a fake clock is read */
    unsigned (*own_id)(void);          /* in place of array_own_id() */
};

extern struct fixture fixture;

void fixture_start(size_t tokens, bool by_cpu);

/* Drains the arrays, and requires every token back and the counts in balance. */
void fixture_finish(void);

/* The program refills and flushes up an object. */
void fixture_hold(void *object, unsigned class);
void fixture_release(void *object);

/* The layer's calls, with the above. */
void *fixture_alloc(unsigned class);
void fixture_free(unsigned class, void *object);
bool fixture_alloc_bulk(unsigned class, void **objects, size_t count);
void fixture_free_bulk(unsigned class, void **objects, size_t count);

bool fixture_prefill(unsigned class, size_t count);

static inline struct array_counts fixture_counts(unsigned class)
{
    return arrays_count(&fixture.allocator.arrays, class, fixture.allocator.nr_sizes);
}

static inline size_t fixture_cached(unsigned class)
{
    return fixture_counts(class).cached;
}

#endif
