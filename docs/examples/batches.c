/* Each CPU gathers records in a batch under its own lock, and a collector empties the batches. */
#include <pcpu/pcpu.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>

enum {
    NR_THREADS = 4,
    NR_RECORDS = 100000,
    BATCH = 64
};

struct batch {
    struct pcpu_lock lock;
    int count;
    int records[BATCH];
};

static struct batch *batches;
static atomic_llong nr_written, total;

/* The caller holds the batch's lock. A real program would write to a file here, and may sleep. */
static void flush(struct batch *batch)
{
    long long sum = 0;

    for (int i = 0; i < batch->count; i++)
        sum += batch->records[i];
    atomic_fetch_add_explicit(&total, sum, memory_order_relaxed);
    atomic_fetch_add_explicit(&nr_written, batch->count, memory_order_relaxed);
    batch->count = 0;
}

static void *produce(void *unused)
{
    for (int i = 0; i < NR_RECORDS; i++) {
        struct batch *mine = pcpu_lock_this(batches, lock);

        mine->records[mine->count++] = i % 10;
        if (mine->count == BATCH)
            flush(mine);
        pcpu_unlock(&mine->lock);
    }
    return unused;
}

static void collect(void)
{
    pcpu_for_each_active(batches, cpu) {
        struct batch *batch = pcpu_lock_cpu(batches, lock, cpu);

        flush(batch);
        pcpu_unlock(&batch->lock);
    }
}

int main(void)
{
    pthread_t producers[NR_THREADS];

    batches = pcpu_new(struct batch);
    if (!batches)
        return 1;
    for (int i = 0; i < NR_THREADS; i++)
        if (pthread_create(&producers[i], NULL, produce, NULL))
            return 1;
    for (int i = 0; i < NR_THREADS; i++) {
        collect(); /* while the producers run */
        pthread_join(producers[i], NULL);
    }
    collect();
    printf("%lld records add up to %lld\n", atomic_load(&nr_written), atomic_load(&total));
    pcpu_free(batches);
    return 0;
}
