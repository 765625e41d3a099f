/*
 * What objects hold. A copy is written by XORing it with a stamp of its own, so one later look
 * shows a wrong initial value, an overlap or a stray store. Nothing has to read a copy before it is
 * written, which would take the page faults out of the timed write.
 */
#ifndef STRESS_CONTENTS_H
#define STRESS_CONTENTS_H

#include <pcpu/pcpu.h>

struct object {
    void *ptr;
    uint32_t bytes;
    uint32_t serial; /* picks the initial value and the stamps */
};

void contents_prepare(void);

/* The bytes that an object starts with, or NULL for zeros. */
const void *contents_initial(const struct object *object);

/* Stamps one copy, which has not been stamped yet. */
void contents_stamp(const struct object *object, void *copy, int cpu);

/* Fails the run unless one copy holds `initial`, with its stamp if `stamped`. */
void contents_verify(const struct object *object, const void *copy, int cpu, const void *initial,
                     bool stamped);

/* Allocates the object from `pool`, or fails the run. */
void object_alloc(struct object *object, struct pcpu_pool *pool);

/* Stamps the copy of every CPU in use. */
void object_stamp(const struct object *object);

/*
 * Checks the size and alignment, and that the last CPU, if not in use, has the initial value. If
 * `stamped`, checks the copies of the CPUs in use too; otherwise it touches none of them.
 */
void object_verify(const struct object *object, bool stamped);

#endif
