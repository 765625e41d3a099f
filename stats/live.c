/*
 * The live file's writer: one thread that sleeps, takes a snapshot and publishes it. Whoever starts
 * it writes the first dump, and so learns of a bad path. The thread writes all the others.
 *
 * A forked child has no writer. If the path has a %p, it starts one for a file of its own.
 */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#include "base/base.h"
#include "cpu/cpu.h"
#include "file.h"
#include "os/report.h"
#include "os/settings.h"
#include "snapshot.h"

#define LIVE_FLAGS (PCPU_STATS_JSON | PCPU_STATS_MAPS | PCPU_STATS_SERIES)
#define DEFAULT_INTERVAL_MS 1000
#define LONGEST_SLEEP_MS 1000
#define EXIT_PATIENCE_S 5
#define NS_PER_MS 1000000L
#define NS_PER_S 1000000000L

/* Serialises starting and stopping. The writer never takes it. */
static pthread_mutex_t control = PTHREAD_MUTEX_INITIALIZER;

/* While there is a writer, only it changes anything but `stopping`. */
static struct {
    _Atomic pid_t owner; /* the process that has a writer, or 0 */
    pthread_mutex_t stop_lock;
    pthread_cond_t stop_asked;
    bool stopping; /* under stop_lock */
    pthread_t writer;
    unsigned flags;
    unsigned interval_ms;
    bool complained;
    struct live_file file;
} live;

/* Publishing */

/* A series holds the global counts alone, so that it grows slowly. */
static int publish_summary(struct snapshot *snapshot)
{
    struct buffer record = {0};

    snapshot->nr_tables = 0;
    snapshot_print_json(snapshot, &record);

    int error = live_file_append(&live.file, &record);

    buffer_release(&record);
    return error;
}

static int publish(void)
{
    struct snapshot snapshot;
    struct buffer dump = {0};
    int error = snapshot_take(&snapshot, NULL, live.flags);

    if (error)
        return error;
    snapshot_print(&snapshot, live.flags, &dump);
    error = live_file_replace(&live.file, &dump);
    if (!error && (live.flags & PCPU_STATS_SERIES))
        error = publish_summary(&snapshot);
    buffer_release(&dump);
    snapshot_release(&snapshot);
    return error;
}

/* Not strerror(), which may load a translation, and so call malloc(). */
static const char *error_text(int error)
{
#if defined(__GLIBC__) && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 232
    if (strerrordesc_np(error))
        return strerrordesc_np(error);
#endif
    return strerror(error);
}

/* Says once what went wrong, however often it does. */
static void complain(const char *path, const char *cause)
{
    struct buffer quoted = {0};

    if (live.complained)
        return;
    live.complained = true;
    buffer_quote(&quoted, path);
    buffer_extend(&quoted, 1);
    report("cannot write statistics to %s: %s", quoted.failed ? "the file" : quoted.data, cause);
    buffer_release(&quoted);
}

static void complain_of_file(int error)
{
    complain(live.file.path, error == EINVAL ? "not a regular file" : error_text(error));
}

/* The writer */

/*
 * A process whose main thread called pthread_exit() ends with its last thread, and the writer must
 * not be the one that keeps it alive. The main thread stays in the count, as a zombie.
 */
static bool writer_is_alone(void)
{
    char text[512] = "";
    int fd = open("/proc/self/stat", O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return false;

    const char *field = read(fd, text, sizeof(text) - 1) > 0 ? strrchr(text, ')') : NULL;

    close(fd);
    if (!field || strncmp(field, ") Z", 3) != 0)
        return false;
    for (int number = 2; field && number < 20; number++) /* the 20th is num_threads */
        field = strchr(field + 1, ' ');
    return field && strncmp(field, " 2 ", 3) == 0;
}

/* Whether the writer is asked to stop within `ms`. */
static bool await_stop(unsigned ms)
{
    struct timespec until;
    bool stopping;

    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_nsec += ms * NS_PER_MS;
    until.tv_sec += until.tv_nsec / NS_PER_S;
    until.tv_nsec %= NS_PER_S;
    pthread_mutex_lock(&live.stop_lock);
    while (!live.stopping && !pthread_cond_timedwait(&live.stop_asked, &live.stop_lock, &until))
        continue;
    stopping = live.stopping;
    pthread_mutex_unlock(&live.stop_lock);
    return stopping;
}

/* Sleeps for the interval. False if the next dump is to be the last. */
static bool writer_sleep(void)
{
    for (unsigned left_ms = live.interval_ms; left_ms;) {
        unsigned ms = left_ms < LONGEST_SLEEP_MS ? left_ms : LONGEST_SLEEP_MS;

        if (await_stop(ms) || writer_is_alone())
            return false;
        left_ms -= ms;
    }
    return true;
}

static void *writer_run(void *unused)
{
    prctl(PR_SET_NAME, "pcpu-stats");
    for (bool more = true; more;) {
        more = writer_sleep();

        int error = publish();

        if (error)
            complain_of_file(error);
    }
    return unused;
}

/* Afresh for each writer: a forked child has these as its parent's writer left them. */
static void init_stopping(void)
{
    pthread_condattr_t attr;

    live.stopping = false;
    pthread_mutex_init(&live.stop_lock, NULL);
    pthread_condattr_init(&attr);
    pthread_condattr_setclock(&attr, CLOCK_MONOTONIC);
    pthread_cond_init(&live.stop_asked, &attr);
    pthread_condattr_destroy(&attr);
}

/* The thread inherits a full mask, so there is no moment at which it could take a signal. */
static int writer_start(void)
{
    sigset_t all, old;

    init_stopping();
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &old);

    int error = pthread_create(&live.writer, NULL, writer_run, NULL);

    pthread_sigmask(SIG_SETMASK, &old, NULL);
    if (error)
        live_file_release(&live.file);
    else
        atomic_store(&live.owner, getpid());
    return error;
}

/* Waits for the last dump: until `deadline`, if there is one. `control` held. */
static void writer_stop(const struct timespec *deadline)
{
    if (atomic_load(&live.owner) != getpid() || pthread_equal(live.writer, pthread_self()))
        return;
    pthread_mutex_lock(&live.stop_lock);
    live.stopping = true;
    pthread_cond_signal(&live.stop_asked);
    pthread_mutex_unlock(&live.stop_lock);
    if ((deadline ? pthread_timedjoin_np(live.writer, NULL, deadline)
                  : pthread_join(live.writer, NULL)) != 0)
        return;
    live_file_release(&live.file);
    atomic_store(&live.owner, 0);
}

/* Starting and stopping */

static void forget_file(void)
{
    live.file.claim = NULL;
    live.file.series_begun = false;
    live.complained = false;
}

/* No first dump: most children are about to exec, and should neither wait nor leave a file. */
static void after_fork_in_child(void)
{
    int saved_errno = errno;

    pthread_mutex_init(&control, NULL);
    forget_file();
    if (atomic_exchange(&live.owner, 0) && live.file.for_each_process &&
        live_file_locate(&live.file) == 0 && writer_start() != 0)
        complain(live.file.path, "cannot start a thread");
    errno = saved_errno;
}

/* After the library's own handlers, which make it safe for pthread_create() to allocate. */
static void install_fork_handler(void)
{
    pthread_atfork(NULL, NULL, after_fork_in_child);
}

static int configure(const char *path, unsigned flags, unsigned interval_ms)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    cpu_init();
    pthread_once(&once, install_fork_handler);
    forget_file();
    live.flags = flags;
    live.interval_ms = interval_ms ? interval_ms : DEFAULT_INTERVAL_MS;
    return live_file_name(&live.file, path);
}

/* Returns the thread's cancel state: writing and joining are cancellation points. */
static int control_lock(void)
{
    int state;

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    pthread_mutex_lock(&control);
    return state;
}

static void control_unlock(int state)
{
    pthread_mutex_unlock(&control);
    pthread_setcancelstate(state, NULL);
}

static int start(const char *path, unsigned flags, unsigned interval_ms)
{
    if (!path || !*path || (flags & ~LIVE_FLAGS))
        return EINVAL;
    if (atomic_load(&live.owner) == getpid())
        return EALREADY;

    int error = configure(path, flags, interval_ms);

    if (!error)
        error = publish();
    if (!error)
        return writer_start();
    live_file_release(&live.file);
    return error;
}

int pcpu_stats_file_start(const char *path, unsigned flags, unsigned interval_ms)
{
    int state = control_lock();
    int error = start(path, flags, interval_ms);

    control_unlock(state);
    return error ? fail_status(error) : 0;
}

void pcpu_stats_file_stop(void)
{
    int state = control_lock();

    writer_stop(NULL);
    control_unlock(state);
}

/* Settings */

static unsigned flags_from_settings(const char *path)
{
    const char *extension = strrchr(path, '.');
    bool named_json = extension && strcmp(extension, ".json") == 0;

    return (setting_choice("PCPU_STATS_FORMAT", "text|json", named_json) ? PCPU_STATS_JSON : 0) |
           (setting_flag("PCPU_STATS_MAPS", false) ? PCPU_STATS_MAPS : 0) |
           (setting_flag("PCPU_STATS_SERIES", false) ? PCPU_STATS_SERIES : 0);
}

/*
 * Nobody is there to try again, so the writer starts even if the first dump fails: the program may
 * yet make the folder. A file that another process keeps is in the usual case our parent's, whose
 * settings we inherited, and that is no fault to report.
 */
static void start_from_settings(const char *path)
{
    size_t interval_ms = min_size(setting_size("PCPU_STATS_INTERVAL_MS", 0), UINT_MAX);
    int error = configure(path, flags_from_settings(path), (unsigned)interval_ms);

    if (error) {
        complain(path, error == EINVAL ? "% must be followed by p or %" : error_text(error));
        return;
    }
    error = publish();
    if (error == EBUSY)
        return;
    if (error)
        complain_of_file(error);
    if (writer_start() != 0)
        complain(live.file.path, "cannot start a thread");
}

__attribute__((constructor)) static void at_load(void)
{
    const char *path = setting_text("PCPU_STATS_FILE");

    if (!path)
        return;

    int saved_errno = errno;
    int state = control_lock();

    if (!atomic_load(&live.owner))
        start_from_settings(path);
    control_unlock(state);
    errno = saved_errno;
}

/*
 * exit() may come from a signal handler that interrupted the library, and the writer then waits for
 * a lock that will never be free. The program must still end.
 */
__attribute__((destructor)) static void at_unload(void)
{
    struct timespec deadline;

    if (!atomic_load(&live.owner))
        return;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += EXIT_PATIENCE_S;
    if (pthread_mutex_timedlock(&control, &deadline) != 0)
        return;
    writer_stop(&deadline);
    pthread_mutex_unlock(&control);
}
