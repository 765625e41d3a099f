/*
 * Removes a metric while other threads update it. They look it up and add to it under the read
 * lock, so once the write lock has been held, none of them still has the pointer.
 */
#include <inttypes.h>
#include <pcpu/ops.h>
#include <pcpu/rwlock.h>
#include <pthread.h>
#include <stdio.h>

enum {
    NR_THREADS = 4,
    NR_REQUESTS = 100000,
    NR_ROUTES = 8
};

static struct pcpu_rwlock *routes_lock;
static struct pcpu_counter *routes[NR_ROUTES]; /* NULL once a route has been removed */
static struct pcpu_counter *unrouted;

static void *serve(void *unused)
{
    for (int i = 0; i < NR_REQUESTS; i++) {
        pcpu_rwlock_read_lock(routes_lock);
        pcpu_counter_add(routes[i % NR_ROUTES] ? routes[i % NR_ROUTES] : unrouted, 1);
        pcpu_rwlock_read_unlock(routes_lock);
    }
    return unused;
}

/* Returns the route's final count, which misses no request. */
static int64_t remove_route(int route)
{
    struct pcpu_counter *removed;
    int64_t requests;

    pcpu_rwlock_write_lock(routes_lock);
    removed = routes[route];
    routes[route] = NULL;
    pcpu_rwlock_write_unlock(routes_lock);

    requests = pcpu_counter_sum(removed);
    pcpu_counter_destroy(removed);
    return requests;
}

int main(void)
{
    pthread_t threads[NR_THREADS];
    int64_t requests = 0;

    routes_lock = pcpu_rwlock_create();
    unrouted = pcpu_counter_create();
    if (!routes_lock || !unrouted)
        return 1;
    for (int route = 0; route < NR_ROUTES; route++) {
        routes[route] = pcpu_counter_create();
        if (!routes[route])
            return 1;
    }

    for (int i = 0; i < NR_THREADS; i++)
        if (pthread_create(&threads[i], NULL, serve, NULL))
            return 1;
    for (int route = 0; route < NR_ROUTES; route++)
        requests += remove_route(route);
    for (int i = 0; i < NR_THREADS; i++)
        pthread_join(threads[i], NULL);

    printf("%d routes removed, %" PRId64 " requests counted\n", NR_ROUTES,
           requests + pcpu_counter_sum(unrouted));
    return 0;
}
