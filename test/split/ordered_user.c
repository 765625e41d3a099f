/*
 * A program under ThreadSanitizer, on a library that was built without it. Only the lock and the
 * count order its accesses. With an argument it writes under the read lock, which is a race.
 */
#include <pcpu/ref.h>
#include <pcpu/rwlock.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

static struct pcpu_rwlock *lock;
static struct pcpu_ref *ref;
static long guarded, results[2];
static bool races;
static int step;

/* The steps run in order, by atomics that order nothing for ThreadSanitizer. */
static void begin_step(int number)
{
    while (__atomic_load_n(&step, __ATOMIC_RELAXED) < number)
        usleep(100);
}

static void end_step(void)
{
    __atomic_fetch_add(&step, 1, __ATOMIC_RELAXED);
}

static void release(void *context)
{
    *(long *)context = results[0] + results[1];
}

static void *work(void *context)
{
    int index = (int)((long *)context - results);
    long seen;

    begin_step(index);
    pcpu_rwlock_write_lock(lock);
    guarded++;
    pcpu_rwlock_write_unlock(lock);
    end_step();

    begin_step(2 + index);
    pcpu_rwlock_read_lock(lock);
    seen = races ? guarded++ : guarded;
    pcpu_rwlock_read_unlock(lock);
    end_step();

    begin_step(4 + index);
    results[index] = seen;
    pcpu_ref_put(ref);
    end_step();
    return NULL;
}

int main(int argc, char **argv)
{
    pthread_t threads[2];
    long total = 0;

    (void)argv;
    races = argc > 1;
    lock = pcpu_rwlock_create();
    ref = pcpu_ref_create(release, &total);
    for (int i = 0; i < 2; i++) {
        pcpu_ref_get(ref);
        if (pthread_create(&threads[i], NULL, work, &results[i]))
            abort();
    }
    begin_step(4);
    pcpu_rwlock_write_lock(lock);
    guarded = 0;
    pcpu_rwlock_write_unlock(lock);
    begin_step(6);
    pcpu_ref_kill(ref);
    for (int i = 0; i < 2; i++)
        pthread_join(threads[i], NULL);
    return total != 4;
}
