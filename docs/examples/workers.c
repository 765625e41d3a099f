/* Statistics by worker number, and a static counter that any file of the program can use. */
#include <inttypes.h>
#include <pcpu/pcpu.h>
#include <pthread.h>
#include <stdio.h>

enum {
    NR_WORKERS = 4,
    NR_PACKETS = 100000
};

PCPU_DECLARE(int64_t, nr_finished);          /* this line belongs in a header */
PCPU_DEFINE_GLOBAL(int64_t, nr_finished, 0); /* and this one in one source file */

struct worker {
    pthread_t thread;
    int id;
    int64_t bytes;
};

static struct worker *workers;

/* One thread owns each copy, so it needs neither a lock nor an operation. */
static void *work(void *copy)
{
    struct worker *self = copy;

    for (int i = 0; i < NR_PACKETS; i++)
        self->bytes += 64 << self->id;
    pcpu_add(pcpu_var(nr_finished), 1);
    return NULL;
}

int main(void)
{
    struct pcpu_pool *pool = pcpu_pool_create(&(struct pcpu_pool_attr){
        .name = "workers", .index = PCPU_INDEX_USER, .nr_cpus = NR_WORKERS});

    if (!pool || !(workers = pcpu_pool_alloc(pool, sizeof(*workers), 0)))
        return 1;
    pcpu_for_each_possible(workers, id) {
        struct worker *worker = pcpu_ptr(workers, id);

        worker->id = id;
        if (pthread_create(&worker->thread, NULL, work, worker))
            return 1;
    }
    pcpu_for_each_active(workers, id)
        pthread_join(pcpu_ptr(workers, id)->thread, NULL);

    printf("%" PRId64 " workers received %" PRId64 " bytes\n", pcpu_sum(pcpu_var(nr_finished)),
           pcpu_sum(&workers->bytes));
    pcpu_free(workers);
    return pcpu_pool_destroy(pool);
}
