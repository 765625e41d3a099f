/* These workloads measure the memory that stays resident after them. */
#include "common/clock.h"
#include "common/memory.h"
#include "meter.h"
#include "subject.h"
#include "workloads.h"

#include <unistd.h>

enum {
    IDLE_BYTES_PER_SIZE = 16 << 10,
    HOLE_BYTES = 64 << 10,
    SPARSE_EVERY = 8192, /* a sparse writer writes one object in so many */
    DECAY_REFILLS = 3,
    LIGHT_OBJECTS = 1000, /* allocated and freed between two pauses of light use */
    LIGHT_PAUSE_US = 10000,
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

/* The workloads below have one thread, and objects of one size. */

static void **objects;

static void run_alone(lane_pass *pass)
{
    if (job.threads > 1 || job.sizes.low != job.sizes.high)
        errx(EXIT_FAILURE, "this workload is for one thread and one size");
    lanes_run(pass, 0);
}

static void copy_write(size_t index, uint64_t cpu)
{
    *(volatile char *)subject_copy(objects[index], (int)cpu, job.sizes.low) = 1;
}

/* Dense: write job.live objects on every active CPU, and then replace job.count at random. */

static uint64_t dense_bytes(void)
{
    return job.live * job.sizes.low * job.active;
}

static void dense_pass(struct lane *lane)
{
    objects = lane->slots;
    objects_new(objects, job.live, 0);
    for (uint64_t cpu = 0; cpu < job.active; cpu++)
        for (size_t i = 0; i < job.live; i++)
            copy_write(i, cpu);
    meter_report_memory("filled", dense_bytes);
    for (uint64_t i = 0; i < job.count; i++) {
        void **slot = &objects[rng_below(&lane->rng, job.live)];

        object_delete(*slot);
        *slot = object_new(job.sizes.low);
    }
    meter_report_memory("replaced", dense_bytes);
}

void workload_dense(void)
{
    run_alone(dense_pass);
}

/*
 * Sparse: job.writers CPUs write each of job.live objects as it is allocated, and each other active
 * CPU writes one in SPARSE_EVERY.
 */

static bool sparse_writes(size_t index, uint64_t cpu)
{
    return cpu < job.writers || (index + rng_mix(cpu)) % SPARSE_EVERY == 0;
}

static int page_compare(const void *left, const void *right)
{
    uintptr_t a = *(const uintptr_t *)left, b = *(const uintptr_t *)right;

    return (a > b) - (a < b);
}

/* Returns the bytes of the distinct pages that were written. */
static uint64_t sparse_bytes(void)
{
    size_t room = job.live * job.writers + (job.live / SPARSE_EVERY + 1) * job.active;
    uintptr_t *pages = memory_map_array(room, sizeof(*pages));
    uintptr_t page_bytes = (uintptr_t)getpagesize();
    size_t count = 0, distinct = 0;

    for (uint64_t cpu = 0; cpu < job.active; cpu++) {
        for (size_t i = 0; i < job.live; i++) {
            if (!sparse_writes(i, cpu))
                continue;

            uintptr_t copy = (uintptr_t)subject_copy(objects[i], (int)cpu, job.sizes.low);
            if (!count || pages[count - 1] != copy / page_bytes)
                pages[count++] = copy / page_bytes;
        }
    }
    qsort(pages, count, sizeof(*pages), page_compare);
    for (size_t i = 0; i < count; i++)
        distinct += i == 0 || pages[i] != pages[i - 1];
    memory_unmap_array(pages, room, sizeof(*pages));
    return distinct * page_bytes;
}

static void sparse_pass(struct lane *lane)
{
    objects = lane->slots;
    job.touch = TOUCH_NONE;
    for (size_t i = 0; i < job.live; i++) {
        objects[i] = object_new(job.sizes.low);
        for (uint64_t cpu = 0; cpu < job.active; cpu++)
            if (sparse_writes(i, cpu))
                copy_write(i, cpu);
    }
    meter_report_memory("", sparse_bytes);
}

void workload_sparse(void)
{
    run_alone(sparse_pass);
}

/* Decay: a burst of job.live objects, some more of them, and then job.min_ms of light use. */

static void decay_pass(struct lane *lane)
{
    size_t light = job.live < LIGHT_OBJECTS ? job.live : LIGHT_OBJECTS;

    objects_new(lane->slots, job.live, 0);
    meter_report_memory("filled", NULL);
    objects_delete(lane->slots, job.live);
    meter_report_memory("freed", NULL);
    for (int i = 0; i < DECAY_REFILLS; i++) {
        objects_new(lane->slots, job.live, 0);
        objects_delete(lane->slots, job.live);
    }
    meter_report_memory("repeated", NULL);
    for (uint64_t end_ns = clock_wall_ns() + job.min_ms * 1000000; clock_wall_ns() < end_ns;) {
        objects_new(lane->slots, light, 0);
        objects_delete(lane->slots, light);
        usleep(LIGHT_PAUSE_US);
    }
    meter_report_memory("rested", NULL);
}

void workload_decay(void)
{
    run_alone(decay_pass);
}
