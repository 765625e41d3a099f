#include "os/init.h"

#include "os/lock.h"
#include "os/memory.h"
#include "os/pagemap.h"
#include "os/vdso.h"

#include <sys/auxv.h>

#define AUX_RSEQ_FEATURE_SIZE 27

struct os_facts os_facts;

static bool done;

/*
 * A wrapper of getauxval() may allocate, and so come back here. Every call of libc is therefore
 * made before the lock is taken, and the inner call then does the work.
 */
static void init_once(void (*init_above)(void))
{
    static struct lock lock;
    struct os_facts facts = {getauxval(AT_SECURE), getauxval(AT_RANDOM),
                             getauxval(AUX_RSEQ_FEATURE_SIZE), getauxval(AT_BASE)};
    size_t page_bytes = getauxval(AT_PAGESZ);
    const void *vdso = (const void *)getauxval(AT_SYSINFO_EHDR);

    lock_acquire(&lock, LOCK_REGISTRY);
    if (!done) {
        os_facts = facts;
        os_memory_init(page_bytes);
        vdso_init(vdso);
        lock_read_settings();
        pagemap_init();
        init_above();
        shadow_release(&done);
        __atomic_store_n(&done, true, __ATOMIC_RELEASE);
    }
    lock_release(&lock, LOCK_REGISTRY);
}

void os_init(void (*init_above)(void))
{
    int saved = errno;

    if (!__atomic_load_n(&done, __ATOMIC_ACQUIRE))
        init_once(init_above);
    shadow_acquire(&done);
    errno = saved;
}

static struct startup_task *waiting;

/* Before glibc 2.34, the main thread's id is unknown until libpthread's constructor has run. */
static bool threads_can_start(void)
{
    return os_thread_id() != THREAD_ID_UNKNOWN;
}

void startup_add(struct startup_task *task)
{
    if (threads_can_start()) {
        task->run();
        return;
    }
    task->next = waiting;
    waiting = task;
}

void pcpu_private_startup_finish(void)
{
    if (!load_relaxed(&waiting) || !threads_can_start())
        return;
    for (struct startup_task *task = __atomic_exchange_n(&waiting, NULL, __ATOMIC_RELAXED); task;
         task = task->next)
        task->run();
}
