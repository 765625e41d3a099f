/* These workloads measure the memory that stays resident after them. */
#include "meter.h"
#include "subject.h"
#include "workloads.h"

enum {
    IDLE_BYTES_PER_SIZE = 16 << 10,
    HOLE_BYTES = 64 << 10,
};

/* Idle: each thread uses and frees sizes an eighth apart, and is then measured as it waits. */

static void idle_pass(struct lane *lane)
{
    lane->operations = 0;
    for (size_t size = job.sizes.low; size <= job.sizes.high; size += size / 8 + 16) {
        size_t count = 0;

        while (count < job.live && count * size < IDLE_BYTES_PER_SIZE)
            lane->slots[count++] = object_new(size);
        objects_delete(lane->slots, count);
        lane->operations += count;
    }
}

void workload_idle(void)
{
    meter_once("", idle_pass, 0);
}

/* Holes: allocate job.live objects, and free every other run of HOLE_BYTES or of one object. */

static void holes_pass(struct lane *lane)
{
    size_t run = (HOLE_BYTES + job.sizes.low - 1) / job.sizes.low;

    objects_new(lane->slots, job.live, 0);
    for (size_t i = 0; i < job.live; i++)
        if (i / run % 2)
            object_delete(lane->slots[i]);
}

void workload_holes(void)
{
    meter_once("", holes_pass, job.live * job.threads);
}
