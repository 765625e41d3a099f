/* A limit on stored bytes that every request checks. Only checks near the limit read each CPU. */
#include <inttypes.h>
#include <pcpu/quota.h>
#include <pthread.h>
#include <stdio.h>

enum {
    NR_THREADS = 4,
    NR_REQUESTS = 100000,
    REQUEST_BYTES = 100,
    BATCH_BYTES = 4096,
    LIMIT_BYTES = 30000000
};

static struct pcpu_quota *stored;

/* It adds first. If it compared first, two threads could both take the last of the room. */
static bool reserve(int64_t bytes)
{
    pcpu_quota_add(stored, bytes);
    if (pcpu_quota_compare(stored, LIMIT_BYTES) <= 0)
        return true;
    pcpu_quota_add(stored, -bytes);
    return false;
}

static void *serve(void *result)
{
    int refused = 0;

    for (int request = 0; request < NR_REQUESTS; request++)
        refused += !reserve(REQUEST_BYTES);
    *(int *)result = refused;
    return NULL;
}

int main(void)
{
    pthread_t threads[NR_THREADS];
    int refused[NR_THREADS], all_refused = 0;

    stored = pcpu_quota_create(BATCH_BYTES);
    if (!stored)
        return 1;
    for (int i = 0; i < NR_THREADS; i++)
        if (pthread_create(&threads[i], NULL, serve, &refused[i]))
            return 1;
    for (int i = 0; i < NR_THREADS; i++) {
        pthread_join(threads[i], NULL);
        all_refused += refused[i];
    }

    printf("%" PRId64 " bytes stored, %d requests refused\n", pcpu_quota_sum(stored), all_refused);
    pcpu_quota_destroy(stored);
    return 0;
}
