#include "os/worker.h"

#include "os/census.h"
#include "os/init.h"
#include "os/process.h"
#include "os/sync.h"
#include "os/syscall.h"

#include <link.h>
#include <sys/prctl.h>

#define LONGEST_SLEEP_MS 1000
#define MAX_RELEASE_POLLS 10000

/* Every worker that has ever been locked. */
static struct worker *workers;

/* How many worker threads have begun and ended in the process `counted_in`. */
static unsigned nr_begun, nr_ended;
static uint64_t counted_in;

/* Sleeping */

/*
 * Workers must not keep a finished process alive, so they also end if nobody can tell whether it is
 * finished. `nr_begun` is read before the census and `nr_ended` after it, so their difference has
 * only workers that the census saw, and a thread of the program is never mistaken for one.
 */
static bool program_may_have_ended(struct worker *worker)
{
    unsigned begun = __atomic_load_n(&nr_begun, __ATOMIC_SEQ_CST);
    long threads = census_count();

    worker->outlived_program =
        threads > 0 && threads == begun - __atomic_load_n(&nr_ended, __ATOMIC_SEQ_CST);
    return worker->outlived_program || threads == CENSUS_UNKNOWN;
}

bool worker_sleep(struct worker *worker, unsigned ms)
{
    while (ms) {
        unsigned part = (unsigned)min_size(ms, LONGEST_SLEEP_MS);

        os_futex_wait(&worker->stopping, false, part * NS_PER_MS);
        if (__atomic_load_n(&worker->stopping, __ATOMIC_ACQUIRE) || program_may_have_ended(worker))
            return false;
        ms -= part;
    }
    return true;
}

/* Starting */

/* The last thread runs the exit handlers, and no other is left to take a signal that ends them. */
static void accept_termination(const struct worker *worker)
{
    sigset_t set;

    sigemptyset(&set);
    if (!sigismember(&worker->starter_mask, SIGTERM))
        sigaddset(&set, SIGTERM);
    if (!sigismember(&worker->starter_mask, SIGINT))
        sigaddset(&set, SIGINT);
    pthread_sigmask(SIG_UNBLOCK, &set, NULL);
}

static void *run(void *opaque)
{
    struct worker *worker = opaque;

    __atomic_add_fetch(&nr_begun, 1, __ATOMIC_SEQ_CST);
    prctl(PR_SET_NAME, worker->name);
    worker->thread_id = os_thread_id();
    worker->run();
    if (worker->outlived_program)
        accept_termination(worker);
    __atomic_add_fetch(&nr_ended, 1, __ATOMIC_SEQ_CST);
    return NULL;
}

static int add_tls(struct dl_phdr_info *object, size_t size, void *total)
{
    (void)size;
    for (unsigned i = 0; i < object->dlpi_phnum; i++)
        if (object->dlpi_phdr[i].p_type == PT_TLS)
            *(size_t *)total += object->dlpi_phdr[i].p_memsz + object->dlpi_phdr[i].p_align;
    return 0;
}

/*
 * glibc takes a thread's static TLS out of its stack. The size never changes, and it is kept
 * because the loader's lock may be held for good in a forked child.
 */
static size_t tls_bytes(void)
{
    static size_t known;
    size_t bytes = load_relaxed(&known);

    if (!bytes) {
        dl_iterate_phdr(add_tls, &bytes);
        store_relaxed(&known, ++bytes);
    }
    return bytes;
}

bool worker_is_running(const struct worker *worker)
{
    return load_relaxed(&worker->owner) == os_process_id();
}

/* The thread inherits a full mask, so there is no moment at which it could take a signal. */
int worker_start(struct worker *worker)
{
    uint64_t process = os_process_id();
    pthread_attr_t attr;
    sigset_t all;
    int error;

    if (__atomic_exchange_n(&counted_in, process, __ATOMIC_SEQ_CST) != process)
        __atomic_store_n(&nr_ended, load_relaxed(&nr_begun), __ATOMIC_SEQ_CST);
    store_relaxed(&worker->stopping, false);
    worker->outlived_program = false;
    census_watch_caller();
    pthread_attr_init(&attr);
    if (worker->stack_bytes)
        pthread_attr_setstacksize(&attr, worker->stack_bytes + tls_bytes());
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &worker->starter_mask);
    error = pthread_create(&worker->thread, &attr, run, worker);
    pthread_sigmask(SIG_SETMASK, &worker->starter_mask, NULL);
    pthread_attr_destroy(&attr);
    if (!error)
        store_relaxed(&worker->owner, process);
    return error;
}

/* Stopping */

/* Returns whether there is a thread to join. */
static bool ask_to_stop(struct worker *worker)
{
    if (!worker_is_running(worker)) /* A child's fork handler may get here before ours. */
        store_relaxed(&worker->owner, 0);
    if (!worker_is_running(worker) || pthread_equal(worker->thread, pthread_self()))
        return false;
    __atomic_store_n(&worker->stopping, true, __ATOMIC_RELEASE);
    os_futex_wake(&worker->stopping, 1);
    return true;
}

static void after_join(struct worker *worker)
{
    if (worker->after_stop)
        worker->after_stop();
    store_relaxed(&worker->owner, 0);
}

/*
 * A join returns a moment before the kernel has released the thread, and until then unshare() and
 * setns() refuse the process. The polls are bounded because a debugger can delay the release. The
 * kernel frees the id and unlists the thread under one lock, for which sigpending() then waits.
 */
static void await_release(const struct worker *worker)
{
    sigset_t unused;

    for (int polls = 0; polls < MAX_RELEASE_POLLS; polls++) {
        if (quiet_syscall(SYS_tgkill, os_pid(), worker->thread_id, 0) != 0)
            break;
        os_sleep_briefly();
    }
    quiet_syscall(SYS_rt_sigpending, &unused, sizeof(uint64_t));
}

void worker_stop(struct worker *worker)
{
    if (!ask_to_stop(worker) || pthread_join(worker->thread, NULL) != 0)
        return;
    await_release(worker);
    after_join(worker);
}

/* The timeout is counted in sleeps. A deadline would need a clock, which the program may fake. */
static bool wait_one_ms(unsigned *timeout_ms)
{
    if (*timeout_ms == 0)
        return false;
    --*timeout_ms;
    os_sleep_ns(NS_PER_MS);
    return true;
}

void worker_stop_at_exit(struct worker *worker, unsigned timeout_ms)
{
    if (!load_relaxed(&worker->owner))
        return;
    while (pthread_mutex_trylock(&worker->control) != 0)
        if (!wait_one_ms(&timeout_ms))
            return;
    if (ask_to_stop(worker)) {
        int error;

        while ((error = pthread_tryjoin_np(worker->thread, NULL)) && wait_one_ms(&timeout_ms))
            continue;
        if (!error)
            after_join(worker);
    }
    pthread_mutex_unlock(&worker->control);
}

/* Fork, and the lock */

static void after_fork_in_child(void)
{
    int saved = errno;

    for (struct worker *worker = workers; worker; worker = worker->next) {
        pthread_mutex_init(&worker->control, NULL);
        if (!worker_is_running(worker)) /* An earlier handler may have started it. */
            worker->in_child(__atomic_exchange_n(&worker->owner, 0, __ATOMIC_RELAXED));
    }
    errno = saved;
}

/* It comes after the allocators' handlers, which make it safe for pthread_create() to allocate. */
static void install_fork_handler(void)
{
    pthread_atfork(NULL, NULL, after_fork_in_child);
}

/* A worker is listed before `control` is first taken, so that a child always resets that. */
static void list_once(struct worker *worker)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, install_fork_handler);
    if (__atomic_exchange_n(&worker->listed, true, __ATOMIC_RELAXED))
        return;
    worker->next = load_relaxed(&workers);
    while (!__atomic_compare_exchange_n(&workers, &worker->next, worker, false, __ATOMIC_RELEASE,
                                        __ATOMIC_RELAXED))
        continue;
}

void worker_lock(struct worker *worker)
{
    int state;

    pcpu_private_startup_finish();
    list_once(worker);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    pthread_mutex_lock(&worker->control);
    worker->cancel_state = state;
}

void worker_unlock(struct worker *worker)
{
    int state = worker->cancel_state;

    pthread_mutex_unlock(&worker->control);
    pthread_setcancelstate(state, NULL);
}
