/*
 * Replaces a configuration while requests use it. The read lock covers only the get, so a reload
 * waits for no request, and the last request to use an old configuration frees it.
 */
#include <pcpu/ref.h>
#include <pcpu/rwlock.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    NR_THREADS = 4,
    NR_REQUESTS = 100000,
    NR_VERSIONS = 10
};

struct config {
    struct pcpu_ref *ref;
    int version;
};

static struct pcpu_rwlock *current_lock;
static struct config *current;
static atomic_int nr_freed;

static void free_config(void *context)
{
    struct config *config = context;

    pcpu_ref_destroy(config->ref);
    free(config);
    nr_freed++;
}

static struct config *new_config(int version)
{
    struct config *config = malloc(sizeof(*config));

    if (!config)
        abort();
    *config = (struct config){pcpu_ref_create(free_config, config), version};
    if (!config->ref)
        abort();
    return config;
}

static void install(struct config *config)
{
    struct config *old;

    pcpu_rwlock_write_lock(current_lock);
    old = current;
    current = config;
    pcpu_rwlock_write_unlock(current_lock);
    pcpu_ref_kill(old->ref);
}

static void *serve(void *unused)
{
    for (int i = 0, version = 0; i < NR_REQUESTS; i++) {
        struct config *config;

        pcpu_rwlock_read_lock(current_lock);
        config = current;
        pcpu_ref_get(config->ref); /* The first reference lasts as long as it is current. */
        pcpu_rwlock_read_unlock(current_lock);

        if (config->version < version)
            abort();
        version = config->version;
        pcpu_ref_put(config->ref);
    }
    return unused;
}

int main(void)
{
    pthread_t threads[NR_THREADS];

    current_lock = pcpu_rwlock_create();
    if (!current_lock)
        return 1;
    current = new_config(1);
    for (int i = 0; i < NR_THREADS; i++)
        if (pthread_create(&threads[i], NULL, serve, NULL))
            return 1;
    for (int version = 2; version <= NR_VERSIONS; version++)
        install(new_config(version));
    for (int i = 0; i < NR_THREADS; i++)
        pthread_join(threads[i], NULL);

    printf("version %d is current, %d freed\n", current->version, nr_freed);
    return 0;
}
