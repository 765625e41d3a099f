/*
 * The restartable sequences on the caller's own array, which is `offset` words into its set. They
 * may be entered only if arrays_use_rseq(). An abort starts the sequence again, so a miss means
 * that the array is empty, full or closed, or that the caller has no rseq registration. A push of
 * one object also misses when the clock is due to be read.
 *
 *     void  *sequence_pop(arrays, cs, offset)                     or NULL
 *     bool   sequence_push(arrays, cs, offset, object)
 *     size_t sequence_pop_many(arrays, offset, objects, count)    the top one into objects[0]
 *     size_t sequence_push_many(arrays, offset, objects, count)   the first few; objects[0] on top
 *
 * The last two move as many as they can of a `count` that is not 0. A pop that is restarted may
 * have written to `objects` and then miss, so only its result counts.
 *
 * `cs` is pcpu_abi.cs_offset, which a fast path has loaded already. On every architecture, each
 * sequence begins with these steps, and its last store is the commit:
 *
 *     rseq->rseq_cs = &descriptor;
 *     if ((int32_t)rseq->cpu_id <= pcpu_private_cpu_floor)      The caller is not registered.
 *         goto miss;
 *     id = the field at arrays->id_offset;
 *     if (!arrays->sets[id])
 *         goto miss;
 *     array = (uint64_t *)arrays->sets[id] + offset;
 *     held = array->pushes - array->pops;
 *
 * A pop then stores `popping` before it loads `capacity`, which drain.c relies on:
 *
 *     if (!held) goto miss;
 *     moved = min(held, count);
 *     array->popping = array->pops + moved;
 *     if (!array->capacity) goto miss;
 *     for (i = 0; i < moved; i++) objects[i] = array->slots[held - 1 - i];
 *     array->pops += moved;
 *
 * A push goes on like this:
 *
 *     if (held >= array->capacity) goto miss;
 *     if (array->pushes >= array->clock_at) goto miss;          Only in sequence_push().
 *     moved = min(array->capacity - held, count);
 *     for (i = 0; i < moved; i++) array->slots[held + i] = objects[moved - 1 - i];
 *     array->pushes += moved;
 *
 * No `asm goto` here has an output: GCC 12 lets one overwrite a value that is live at the label.
 */
#ifndef PCPU_ARRAY_SEQUENCE_H
#define PCPU_ARRAY_SEQUENCE_H

#include "array/array.h"
#include "cpu/borrow.h"

#include <pcpu/internal/rseq.h>

/* The fields' offsets, under the names that the assembly uses. TOP is the slot before SLOTS. */
#define ARRAY_OPERANDS                                                                           \
    [arrays] "r"(arrays), [cs] "r"(cs), [offset] "r"(offset),                                    \
        [POPPING] "i"(offsetof(struct array, popping)),                                          \
        [CLOCK_AT] "i"(offsetof(struct array, clock_at)),                                        \
        [ID_OFFSET] "i"(offsetof(struct arrays, id_offset)),                                     \
        [SETS] "i"(offsetof(struct arrays, sets)), [PUSHES] "i"(offsetof(struct array, pushes)), \
        [POPS] "i"(offsetof(struct array, pops)),                                                \
        [CAPACITY] "i"(offsetof(struct array, capacity)),                                        \
        [SLOTS] "i"(offsetof(struct array, slots)),                                              \
        [TOP] "i"(offsetof(struct array, slots) - sizeof(void *)),                               \
        [CPU_ID] "i"(PCPU_RSEQ_CPU_ID - PCPU_RSEQ_CS), [floor] "r"(pcpu_private_cpu_floor)

_Static_assert(offsetof(struct array, pops) == offsetof(struct array, pushes) + 8,
               "AArch64 loads the two as a pair");

#if !PCPU_RSEQ_SUPPORTED
#define sequence_pop(arrays, cs, offset) ((void)(arrays), (void)(cs), (void)(offset), NULL)
#define sequence_push(arrays, cs, offset, object) \
    ((void)(arrays), (void)(cs), (void)(offset), (void)(object), false)
#define sequence_pop_many(arrays, offset, objects, count) ((size_t)0)
#define sequence_push_many(arrays, offset, objects, count) ((size_t)0)
#elif defined(__x86_64__)
#include "array/sequence_x86_64.h"
#else
#include "array/sequence_aarch64.h"
#endif

#endif
