/*
 * The allocator under test. A worker is built for each header in subjects/, so that every allocator
 * is called directly, as its users would call it. Such a header defines:
 *
 *   SUBJECT_PER_CPU   1 if objects have a copy for each CPU, and start with job.value
 *   struct subject    its state
 *   subject_open()    false, with errno, on failure
 *   subject_alloc()   NULL, with errno, on failure
 *   subject_free()
 *   subject_copy()    one CPU's copy; per-CPU subjects only
 *   subject_add()     adds 1 to a word in the calling CPU's copy; per-CPU subjects only
 *
 * It may also define:
 *
 *   SUBJECT_CAN_ADD         whether subject_add() works in this process, if it does not in all
 *   SUBJECT_SHARES_ADDS     0 if two threads may not add to one word
 *   SUBJECT_COPIES          the copies of an object, if they are not job.cpus
 *   SUBJECT_COPY_BYTES()    the memory that one copy takes, if that is more than its size
 *   SUBJECT_IS_STRIDED      if one CPU's copies of all objects lie together
 *   SUBJECT_HAS_SUMS        if it has subject_sum*() and subject_counter_sum*()
 *   SUBJECT_HAS_TOTALS      if it has subject_fold() and subject_totals()
 *   SUBJECT_HAS_COUNTERS    if it has subject_counter_new(), _delete() and _add()
 *   SUBJECT_HAS_VALUES      if it has subject_alloc_value(), whose value stands for job.value
 *   SUBJECT_HAS_NAMES       if it has subject_named(), which finds an object or makes it
 *   SUBJECT_HAS_POPULATE    if it has subject_populate(), for a server to call as it starts
 *   SUBJECT_HAS_SIZED_FREE  if it has subject_free_sized()
 */
#ifndef BENCH_SUBJECT_H
#define BENCH_SUBJECT_H

#include "job.h"
#include "lanes.h"

#include <err.h>
#include <stddef.h>
#include <stdlib.h>

#define ALWAYS_INLINE static inline __attribute__((always_inline, unused))

extern struct subject subject;

#include SUBJECT_HEADER

#ifndef SUBJECT_CAN_ADD
#define SUBJECT_CAN_ADD SUBJECT_PER_CPU
#endif

#ifndef SUBJECT_SHARES_ADDS
#define SUBJECT_SHARES_ADDS 1
#endif
#ifndef SUBJECT_COPIES
#define SUBJECT_COPIES job.cpus
#endif
#ifndef SUBJECT_COPY_BYTES
#define SUBJECT_COPY_BYTES(size) (size)
#endif

#if !SUBJECT_PER_CPU
ALWAYS_INLINE void *subject_copy(void *object, int cpu, size_t size)
{
    (void)cpu;
    (void)size;
    return object;
}

ALWAYS_INLINE void subject_add(int64_t *word, size_t size)
{
    (void)word;
    (void)size;
    abort();
}
#endif

#ifndef SUBJECT_HAS_VALUES
ALWAYS_INLINE void *subject_alloc_value(struct subject *self, size_t size, void *value)
{
    if (value)
        errx(EXIT_FAILURE, "this allocator takes no initial value");
    return subject_alloc(self, size);
}
#endif

#ifndef SUBJECT_HAS_SIZED_FREE
ALWAYS_INLINE void subject_free_sized(struct subject *self, void *object, size_t size)
{
    (void)size;
    subject_free(self, object);
}
#endif

#ifndef SUBJECT_HAS_COUNTERS
ALWAYS_INLINE int64_t *subject_counter_new(void)
{
    return subject_alloc(&subject, sizeof(int64_t));
}

ALWAYS_INLINE void subject_counter_delete(int64_t *counter)
{
    subject_free_sized(&subject, counter, sizeof(*counter));
}

ALWAYS_INLINE void subject_counter_add(int64_t *counter)
{
    subject_add(counter, sizeof(*counter));
}
#endif

enum {
    COPIES_IN_USE = SUBJECT_PER_CPU ? 2 : 1,
    SIZE_TABLE_LENGTH = 4096,
    TOUCH_PAGE_BYTES = 4096,
};

/* Sizes drawn evenly from job.sizes: the same for every subject, and drawn before any timing. */
extern uint32_t size_table[SIZE_TABLE_LENGTH];

ALWAYS_INLINE size_t size_at(uint64_t index)
{
    return size_table[index % SIZE_TABLE_LENGTH];
}

/* An object's size need not be a multiple of 4, so its last word may be unaligned. */
typedef uint32_t object_word __attribute__((aligned(1), may_alias));

/*
 * Exits unless the first and last word of a new object's copy have the initial value. Changes both.
 */
ALWAYS_INLINE void copy_use(void *object, uint32_t cpu, size_t size)
{
    char *copy = subject_copy(object, (int)cpu, size);
    size_t last = size - sizeof(object_word);
    volatile object_word *head = (object_word *)copy, *tail = (object_word *)(copy + last);
    uint32_t head_value = job.value ? *(object_word *)job.value : 0;
    uint32_t tail_value = job.value ? *(object_word *)(job.value + last) : 0;

    if (__builtin_expect(*head != head_value || *tail != tail_value, 0))
        errx(EXIT_FAILURE, "a new object lacks its initial value on CPU %u", cpu);
    *head = ~head_value;
    *tail = ~tail_value;
}

/* Draws a number below job.writers. A congruential generator adds least to the time measured. */
ALWAYS_INLINE uint32_t writer_draw(void)
{
    static __thread uint64_t state;

    state = state * 6364136223846793005 + 1;
    return (uint32_t)((state >> 32) * job.writers >> 32);
}

/* Serves TOUCH_ONE and TOUCH_ALL, and moves a distinct value on for the next object. */
ALWAYS_INLINE void object_use_checked(void *object, size_t size)
{
    uint32_t first = lane_index * (uint32_t)job.writers;

    if (__builtin_expect(job.touch == TOUCH_ONE, 1))
        copy_use(object, first + writer_draw(), size);
    else
        for (uint32_t i = 0; i < job.writers; i++)
            copy_use(object, first + i, size);
    if (job.distinct)
        ++*(object_word *)job.value;
}

/* Exits if the allocation failed; otherwise writes to the object as job.touch says. */
ALWAYS_INLINE void *object_use(void *object, size_t size)
{
    int touch = job.touch;

    if (__builtin_expect(!object, 0))
        err(EXIT_FAILURE, "cannot allocate %zu bytes", size);
    if (touch == TOUCH_NONE)
        return object;
    if (SUBJECT_PER_CPU && touch >= TOUCH_ONE) {
        object_use_checked(object, size);
        return object;
    }
    for (int cpu = 0; cpu < COPIES_IN_USE; cpu++)
        *(volatile uint32_t *)subject_copy(object, cpu, size) = 1;
    if (__builtin_expect(touch == TOUCH_PAGES, 0))
        for (size_t offset = TOUCH_PAGE_BYTES; offset < size; offset += TOUCH_PAGE_BYTES)
            ((volatile char *)object)[offset] = 1;
    return object;
}

ALWAYS_INLINE void *object_new(size_t size)
{
    return object_use(subject_alloc(&subject, size), size);
}

ALWAYS_INLINE void object_delete(void *object)
{
    subject_free(&subject, object);
}

/* Fills `slots`, with sizes from `first_size` on in the table. */
ALWAYS_INLINE void objects_new(void **slots, size_t count, uint64_t first_size)
{
    for (size_t i = 0; i < count; i++)
        slots[i] = object_new(size_at(first_size + i));
}

ALWAYS_INLINE void objects_delete(void **slots, size_t count)
{
    for (size_t i = 0; i < count; i++)
        object_delete(slots[i]);
}

#endif
