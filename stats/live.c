/*
 * The live file's writer: one thread that sleeps, takes a snapshot and publishes it. Whoever starts
 * it writes the first dump, and so learns of a bad path. The thread writes all the others.
 *
 * A forked child has no writer. If the path has a %p or %u, it starts one for a file of its own.
 */
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/base.h"
#include "cpu/cpu.h"
#include "file.h"
#include "os/init.h"
#include "os/parse.h"
#include "os/report.h"
#include "os/settings.h"
#include "os/worker.h"
#include "snapshot.h"

#define DEFAULT_INTERVAL_MS 1000
#define EXIT_PATIENCE_MS 5000

static void writer_run(void);
static void release_file(void);
static void after_fork_in_child(bool was_running);

static struct worker writer = {
    .name = "pcpu-stats",
    .run = writer_run,
    .after_stop = release_file,
    .in_child = after_fork_in_child,
    .control = PTHREAD_MUTEX_INITIALIZER,
};

/* While there is a writer, only it changes these. */
static struct {
    unsigned flags;
    unsigned interval_ms;
    bool complained;
    struct live_file file;
    struct live_file profile; /* It has only a path, which follows that of `file`. */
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

static int publish_profile(void)
{
    struct buffer profile = {0};
    int error = ENAMETOOLONG;

    sites_print_profile(&profile);
    if (snprintf(live.profile.path, PATH_MAX, "%s.heap", live.file.path) < PATH_MAX)
        error = live_file_replace(&live.profile, &profile);
    live_file_release(&live.profile); /* The claim on the dump covers both. */
    buffer_release(&profile);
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
    if (!error && profile_is_on())
        error = publish_profile();
    buffer_release(&dump);
    snapshot_release(&snapshot);
    return error;
}

/* glibc 2.32 has it. The reference is weak, so a library built for an older one finds it too. */
/* NOLINTNEXTLINE(readability-redundant-declaration,readability-inconsistent-*) */
__attribute__((weak, visibility("default"))) extern const char *strerrordesc_np(int error);

/* strerror() is the last resort, since it may load a translation, and so call malloc(). */
static const char *error_text(int error)
{
    const char *text = strerrordesc_np ? strerrordesc_np(error) : NULL;

    return text ? text : strerror(error);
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
    if (error == EBUSY)
        complain(live.file.path, "another process keeps it; with %u in the path each has its own");
    else
        complain(live.file.path, error == EINVAL ? "not a regular file" : error_text(error));
}

/* The writer */

static void writer_run(void)
{
    for (bool more = true; more;) {
        more = worker_sleep(&writer, live.interval_ms);

        int error = publish();

        if (error)
            complain_of_file(error);
    }
}

static int writer_start(void)
{
    int error = worker_start(&writer);

    if (error)
        live_file_release(&live.file);
    return error;
}

static void release_file(void)
{
    live_file_release(&live.file);
}

/* Starting and stopping */

static void forget_file(void)
{
    live.file.claim = NULL;
    live.file.series_begun = false;
    live.complained = false;
}

/* No first dump: most children are about to exec, and should neither wait nor leave a file. */
static void after_fork_in_child(bool was_running)
{
    forget_file();
    if (was_running && live.file.for_each_process && live_file_locate(&live.file) == 0 &&
        writer_start() != 0)
        complain(live.file.path, "cannot start a thread");
}

static int configure(const char *path, unsigned flags, unsigned interval_ms)
{
    cpu_init();
    profile_init();
    forget_file();
    live.flags = flags;
    live.file.for_other_users = flags & PCPU_STATS_PROMETHEUS;
    live.interval_ms = interval_ms ? interval_ms : DEFAULT_INTERVAL_MS;
    return live_file_name(&live.file, path);
}

static int start(const char *path, unsigned flags, unsigned interval_ms)
{
    if (!path || !*path || !snapshot_flags_are_valid(flags & ~(unsigned)PCPU_STATS_SERIES))
        return EINVAL;
    if (worker_is_running(&writer))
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
    worker_lock(&writer);

    int error = start(path, flags, interval_ms);

    worker_unlock(&writer);
    return error ? fail_status(error) : 0;
}

void pcpu_stats_file_stop(void)
{
    worker_lock(&writer);
    worker_stop(&writer);
    worker_unlock(&writer);
}

/* Settings */

static unsigned flags_from_settings(const char *path)
{
    static const unsigned formats[] = {0, PCPU_STATS_JSON, PCPU_STATS_PROMETHEUS};
    const char *extension = strrchr(path, '.');
    int named = extension ? parse_choice(extension, ".txt|.json|.prom") : 0;

    return formats[setting_choice("PCPU_STATS_FORMAT", "text|json|prometheus",
                                  named < 0 ? 0 : named)] |
           (setting_flag("PCPU_STATS_MAPS", false) ? PCPU_STATS_MAPS : 0) |
           (setting_flag("PCPU_STATS_SERIES", false) ? PCPU_STATS_SERIES : 0);
}

/*
 * Nobody is there to try again, so the writer starts even if the first dump fails: the program may
 * yet make the folder. A file that another process keeps is in the usual case our parent's, whose
 * settings we inherited, and that is no fault to report. With a %p it is one: a process in another
 * PID namespace has our pid.
 */
static void start_from_settings(const char *path)
{
    size_t interval_ms = min_size(setting_size("PCPU_STATS_INTERVAL_MS", 0), UINT_MAX);
    int error = configure(path, flags_from_settings(path), (unsigned)interval_ms);

    if (error) {
        complain(path, error == EINVAL ? "% must be followed by p, u or %" : error_text(error));
        return;
    }
    error = publish();
    if (error == EBUSY && !live.file.for_each_process)
        return;
    if (error)
        complain_of_file(error);
    if (writer_start() != 0)
        complain(live.file.path, "cannot start a thread");
}

static void at_load(void)
{
    cpu_init(); /* It finds out whether the program is set-uid, and so has no settings. */

    const char *path = setting_text("PCPU_STATS_FILE");

    if (!path)
        return;

    int saved_errno = errno;

    worker_lock(&writer);
    if (!worker_is_running(&writer))
        start_from_settings(path);
    worker_unlock(&writer);
    errno = saved_errno;
}

STARTUP_TASK(at_load)

__attribute__((destructor)) static void at_unload(void)
{
    worker_stop_at_exit(&writer, EXIT_PATIENCE_MS);
}
