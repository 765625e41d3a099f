/* What the files of the profile share. */
#ifndef PCPU_PROFILE_INTERNAL_H
#define PCPU_PROFILE_INTERNAL_H

#include "profile/profile.h"

/* Records a sample, which stands for the objects and bytes that `site` gives. */
void samples_add(const void *object, const struct profile_site *site);

/* Whether this process was made by fork(). */
bool profile_is_in_child(void);

/* Stores the return addresses beyond pcpu's own frames, and returns how many. */
size_t unwind(uintptr_t *frames, size_t max_frames);

/* The library's code, but for the heap and its users, lies between these, even in a program. */
void profile_code_begin(void);
void profile_code_end(void);

static inline uint64_t next_random(uint64_t *state)
{
    uint64_t word = *state += 0x9e3779b97f4a7c15;

    word = hash_mix(0, word ^ word >> 31);
    word = hash_mix(0, word ^ word >> 29);
    return word ^ word >> 32;
}

#endif
