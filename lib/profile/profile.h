/*
 * The heap profile. With PCPU_PROFILE=1, some allocations are *samples*, which are recorded until
 * they are freed. A *site* is one call stack in one allocator, with the totals of its samples.
 *
 * A thread cuts the bytes that it allocates into intervals of equal length, and picks a random byte
 * in each. The object that holds that byte stands for the whole interval. An object as long as an
 * interval is always a sample, and stands for itself. So every total is an unbiased estimate.
 *
 * The profile turns allocator_fast_path() off, and the slow paths call this folder. Only a heap has
 * a second fast path, for the calls that the two inline tests below let through.
 */
#ifndef PCPU_PROFILE_PROFILE_H
#define PCPU_PROFILE_PROFILE_H

#include "os/lock.h"

#include <pcpu/internal/abi.h>

#define PROFILE_FRAMES 48
#define PROFILE_MAX_SAMPLES ((uint32_t)1 << 20)
#define PROFILE_MAX_SITES ((uint32_t)1 << 15)
#define PROFILE_OBJECT 256 /* A site counts objects in fixed point, where this is one. */

/* The heap and its users lie between these. Both are NULL in a program that links no heap. */
__attribute__((weak, visibility("hidden"))) void heap_code_begin(void);
__attribute__((weak, visibility("hidden"))) void heap_code_end(void);

/* Each allocator has one. */
struct profile_owner {
    size_t nr_samples;
};

struct profile_site {
    struct profile_owner *owner;
    uint64_t objects, bytes;
    size_t depth;
    uintptr_t frames[PROFILE_FRAMES]; /* Return addresses, from the caller of pcpu outwards. */
};

/* The length of an interval, or 0 if the profile is off. It is fixed by profile_init(). */
HIDDEN extern size_t profile_interval;

/* The bytes that this thread allocates before the next one that it has picked. */
PCPU_API extern THREAD_LOCAL size_t pcpu_private_profile_countdown;

/*
 * The number of samples at each index of profile_filter_of(), so 0 proves that an object is no
 * sample. A count that reaches UINT8_MAX stays there.
 */
PCPU_API extern uint8_t pcpu_private_profile_filter[UINT16_MAX + 1];

/* Reads the settings, once. It follows os_init(). */
void profile_init(void);

static inline bool profile_is_on(void)
{
    return unlikely(load_relaxed(&profile_interval));
}

ALWAYS_INLINE uint8_t *profile_filter_of(const void *object)
{
    return &pcpu_private_profile_filter[(uint16_t)((uintptr_t)object >> 4)];
}

ALWAYS_INLINE bool profile_may_hold(const void *object)
{
    return load_relaxed(profile_filter_of(object));
}

/*
 * Whether an allocation, which is shorter than an interval, is no sample. A caller that then does
 * not call profile_alloc() subtracts `size` from the countdown itself.
 */
ALWAYS_INLINE bool profile_skips(size_t size)
{
    return size < pcpu_private_profile_countdown;
}

void profile_count(struct profile_owner *owner, const void *object, size_t size);
void profile_remove(const void *object);

/* These two keep errno. The caller holds no lock that an allocation needs, and owns the object. */
static inline void profile_alloc(struct profile_owner *owner, const void *object, size_t size)
{
    if (profile_is_on())
        profile_count(owner, object, size);
}

static inline void profile_free(const void *object)
{
    if (profile_is_on() && profile_may_hold(object))
        profile_remove(object);
}

/* Drops the samples of an allocator whose objects all end at once. */
void profile_forget(struct profile_owner *owner);

/*
 * Copies the next site of `owner`, or of any if that is NULL. `*cursor` starts at 0. False at the
 * end. Each call takes the lock anew, so allocation goes on during a walk.
 */
bool profile_next_site(const struct profile_owner *owner, uint32_t *cursor,
                       struct profile_site *site);

void profile_at_fork(enum fork_phase phase);

#endif
