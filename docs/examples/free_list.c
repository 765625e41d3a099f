/* A free list of buffers that are costly to make. One thread takes them, another gives them back.
 */
#include <pcpu/pcpu.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    NR_ROUNDS = 1000,
    IN_FLIGHT = 64,
    BATCH = 16
};

struct buffer {
    struct pcpu_freelist_node node; /* first, so that a node's address is its buffer's */
    long nr_uses;
    char data[4096];
};

static struct pcpu_freelist *spares;
static struct buffer *in_flight[IN_FLIGHT];
static pthread_barrier_t handover;
static _Atomic long nr_made, nr_uses;

static struct buffer *buffer_get(void)
{
    struct buffer *buffer = (struct buffer *)pcpu_freelist_get(spares);

    if (!buffer) {
        buffer = calloc(1, sizeof(*buffer));
        nr_made++;
    }
    if (!buffer)
        abort();
    return buffer;
}

/* The list calls this for each buffer that it has no room for, and for the rest at its end. */
static void buffer_release(void *context, struct pcpu_freelist_node *node)
{
    (void)context;
    nr_uses += ((struct buffer *)node)->nr_uses;
    free(node);
}

static void *consume(void *unused)
{
    for (int round = 0; round < NR_ROUNDS; round++) {
        pthread_barrier_wait(&handover);
        for (int i = 0; i < IN_FLIGHT; i++) {
            in_flight[i]->nr_uses++;
            pcpu_freelist_put(spares, &in_flight[i]->node);
        }
        pthread_barrier_wait(&handover);
    }
    return unused;
}

int main(void)
{
    pthread_t consumer;

    spares = pcpu_freelist_create(BATCH, buffer_release, NULL);
    if (!spares || pthread_barrier_init(&handover, NULL, 2) ||
        pthread_create(&consumer, NULL, consume, NULL))
        return 1;
    for (int round = 0; round < NR_ROUNDS; round++) {
        for (int i = 0; i < IN_FLIGHT; i++)
            in_flight[i] = buffer_get();
        pthread_barrier_wait(&handover);
        pthread_barrier_wait(&handover);
    }
    pthread_join(consumer, NULL);
    pcpu_freelist_destroy(spares);

    printf("the buffers were used %ld times, and their number was %s\n", nr_uses,
           nr_made <= IN_FLIGHT + 2L * BATCH * pcpu_nr_cpus() ? "bounded" : "too high");
    return 0;
}
