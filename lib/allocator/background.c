/* The background thread, which runs every allocator's decay while the program makes no calls. */
#include "allocator/internal.h"

#include "cpu/cpu.h"
#include "os/init.h"
#include "os/report.h"
#include "os/settings.h"
#include "os/worker.h"

#include <pcpu/background.h>

#define INTERVAL_MS 510 /* The decay's interval plus the error of the coarse clock. */
#define EXIT_TIMEOUT_MS 100

static void run(void);
static void after_fork_in_child(bool was_running);

/* The stack also serves the exit handlers, if this is the process's last thread. */
static struct worker background = {
    .name = "pcpu-background",
    .stack_bytes = 256 * KIB,
    .run = run,
    .in_child = after_fork_in_child,
    .control = PTHREAD_MUTEX_INITIALIZER,
};

static void run(void)
{
    while (worker_sleep(&background, INTERVAL_MS))
        registry_for_each_pinned(allocator_decay);
}

static void report_no_thread(void)
{
    report("cannot start the background thread");
}

/* ThreadSanitizer ends a child that starts a thread, if its parent had several. */
static void after_fork_in_child(bool was_running)
{
    if (was_running && !shadow_is_thread_sanitizer() && worker_start(&background) != 0)
        report_no_thread();
}

int pcpu_set_background_thread(bool on)
{
    int error = 0;

    fork_install_handlers(); /* They have to run before the worker's. */
    worker_lock(&background);
    if (!on)
        worker_stop(&background);
    else if (!worker_is_running(&background))
        error = worker_start(&background);
    worker_unlock(&background);
    return error ? fail_status(error) : 0;
}

static void at_load(void)
{
    int saved = errno;

    cpu_init(); /* It finds out whether the program is set-uid, and so has no settings. */
    if (setting_flag("PCPU_BACKGROUND_THREAD", false) && pcpu_set_background_thread(true) != 0)
        report_no_thread();
    errno = saved;
}

STARTUP_TASK(at_load)

__attribute__((destructor)) static void at_unload(void)
{
    worker_stop_at_exit(&background, EXIT_TIMEOUT_MS);
}
