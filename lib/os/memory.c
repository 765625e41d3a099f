#include "os/memory.h"

#include "os/init.h"
#include "os/sync.h"
#include "os/syscall.h"

#include <sys/mman.h>
#include <sys/resource.h>

/* From the kernel's interface, which the installed headers may predate. */
#define ADVICE_WIPEONFORK 18
#define ADVICE_GUARD_INSTALL 102
#define FUTEX_CMP_REQUEUE_PRIVATE 132
#define FUTEX_WAKE_OP_PRIVATE 133
#define FUTEX_OP_OR_ZERO (2 << 28)

/* How many addresses are suggested to the kernel for one mapping. */
#define HINT_ATTEMPTS 3

size_t os_page_bytes;
unsigned os_page_shift;

void os_memory_init(size_t page_bytes)
{
    os_page_bytes = page_bytes;
    os_page_shift = low_bit(os_page_bytes);
}

/*
 * These four go through libc. Sanitizers, and libraries that register memory with a device, wrap
 * them because they have to see every change of the address space.
 *
 * A wrapper may allocate, so the caller holds no lock that an allocation needs. That allocation may
 * need the same call again, so the calls that a wrapper causes go straight to the kernel. `nesting`
 * is volatile because libc declares that these functions never call back into this file.
 */
static THREAD_LOCAL volatile unsigned nesting;

static char *call_mmap_as(int access, void *at, size_t bytes, int flags, int fd, size_t offset)
{
    at = nesting++ ? (void *)os_syscall(SYS_mmap, at, bytes, access, flags, fd, offset)
                   : mmap(at, bytes, access, flags, fd, (off_t)offset);
    nesting--;
    return at == MAP_FAILED ? NULL : at;
}

/* The memory is readable and writable. NULL with ENOMEM, also where mlockall() causes EAGAIN. */
static char *call_mmap(void *at, size_t bytes, int flags, int fd, size_t offset)
{
    at = call_mmap_as(PROT_READ | PROT_WRITE, at, bytes, flags, fd, offset);
    return at ? at : fail_null(ENOMEM);
}

static bool call_munmap(void *at, size_t bytes)
{
    long result = nesting++ ? os_syscall(SYS_munmap, at, bytes) : munmap(at, bytes);

    nesting--;
    return result == 0;
}

static bool call_mremap(void *at, size_t bytes, size_t new_bytes, int flags, void *target)
{
    at = nesting++ ? (void *)os_syscall(SYS_mremap, at, bytes, new_bytes, flags, target)
                   : mremap(at, bytes, new_bytes, flags, target);
    nesting--;
    return at != MAP_FAILED;
}

static bool call_madvise(void *at, size_t bytes, int advice)
{
    long result =
        nesting++ ? os_syscall(SYS_madvise, at, bytes, advice) : madvise(at, bytes, advice);

    nesting--;
    return result == 0;
}

/* Anonymous memory */

static char *map_private(void *hint, size_t bytes, int flags)
{
    return call_mmap(hint, bytes, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
}

void *os_map(size_t bytes)
{
    void *address = map_private(NULL, bytes, 0);

    if (address)
        os_use_huge_pages(address, bytes, false);
    return address;
}

void *os_map_shared(void *at, size_t bytes)
{
    int flags = MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE | (at ? MAP_FIXED : 0);

    return call_mmap(at, bytes, flags, -1, 0);
}

void *os_map_file(void *at, size_t bytes, int fd, size_t offset, bool writable)
{
    at = call_mmap_as(writable ? PROT_READ | PROT_WRITE : PROT_READ, at, bytes,
                      MAP_SHARED | (at ? MAP_FIXED : 0), fd, offset);
    if (at)
        os_use_huge_pages(at, bytes, false);
    return at;
}

/* Maps `align` more than is needed, and unmaps both ends. */
static char *map_with_slack(size_t below, size_t above, size_t align, int flags)
{
    size_t bytes = below + above + align - os_page_bytes;
    char *start = map_private(NULL, bytes, flags), *base;

    if (!start)
        return NULL;
    base = (char *)align_up((uintptr_t)start + below, align);
    os_unmap(start, (size_t)(base - below - start));
    os_unmap(base + above, (size_t)(start + bytes - (base + above)));
    return base;
}

/*
 * A random address in the fourth 64th of the address space, counted down from the first stack. The
 * kernel places mappings side by side, so nearly all of that part is free and stays free.
 */
static uintptr_t remote_address(void)
{
    static uint64_t nr_drawn;
    uintptr_t top = os_facts.first_stack, part = top / 64 + 1;

    return top - 3 * part - hash_mix(top, add_relaxed(&nr_drawn, 1)) % part;
}

/*
 * Maps no more than is needed, at an aligned hint: first at `base` unless that is 0, and then at
 * remote addresses. The kernel ignores a hint that is not free.
 */
static char *map_at_hints(uintptr_t base, size_t below, size_t above, size_t align, int flags)
{
    for (int attempt = 0; attempt < HINT_ATTEMPTS; attempt++, base = 0) {
        char *start;

        base = base ? base : remote_address() & ~(align - 1);
        start = map_private(base > below ? (void *)(base - below) : NULL, below + above, flags);
        if (!start)
            return NULL;
        if (!(((uintptr_t)start + below) & (align - 1)))
            return start + below;
        os_unmap(start, below + above);
    }
    return NULL;
}

char *os_map_adjacent(size_t below, size_t above, size_t align)
{
    static uintptr_t last_base;
    uintptr_t last = load_relaxed(&last_base);
    char *base = map_at_hints(last - min_size(last, below + above), below, above, align, 0);

    if (base)
        store_relaxed(&last_base, (uintptr_t)base);
    return base;
}

/*
 * The kernel puts mappings with slack side by side, where they share page tables. That suits sparse
 * ones, which are many and never grow. Either way of mapping stands in when the other fails.
 */
char *os_map_around(size_t below, size_t above, size_t align, bool sparse)
{
    int flags = sparse ? MAP_NORESERVE : 0, saved = errno;
    size_t most;
    char *base;

    if (__builtin_add_overflow(above, below + align - os_page_bytes, &most))
        return fail_null(ENOMEM);
    base = sparse ? map_with_slack(below, above, align, flags) : NULL;
    if (!base)
        base = map_at_hints(0, below, above, align, flags);
    if (!base && !sparse)
        base = map_with_slack(below, above, align, flags);
    errno = base ? saved : ENOMEM;
    return base;
}

void os_unmap(void *address, size_t bytes)
{
    int saved = errno;

    /* Splitting a mapping fails at vm.max_map_count. The pages, at least, can still go. */
    if (bytes && !call_munmap(address, bytes))
        os_discard(address, bytes);
    errno = saved;
}

void os_use_huge_pages(void *address, size_t bytes, bool use)
{
    int saved = errno;

    call_madvise(address, bytes, use ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
    errno = saved;
}

bool os_discard(void *address, size_t bytes)
{
    return call_madvise(address, bytes, MADV_DONTNEED);
}

/* The answer is not cached, since a seccomp filter can be installed at any time. */
bool os_discard_works(void)
{
    static char canary_space[128 * KIB]; /* holds an aligned page of up to 64 KiB */
    static unsigned turn;
    char *page = (char *)align_up((uintptr_t)canary_space, os_page_bytes);
    char *canary = page + add_relaxed(&turn, 1) % os_page_bytes; /* Callers do not share it. */

    store_relaxed(canary, 1);
    return !os_discard(page, os_page_bytes) || !load_relaxed(canary);
}

bool os_resize(void *address, size_t bytes, size_t new_bytes)
{
    return call_mremap(address, bytes, new_bytes, 0, NULL);
}

/* A futex requeue of no waiters only compares, and fails where a load would fault. */
static bool word_holds(uint32_t *word, uint32_t value)
{
    return !os_syscall(SYS_futex, word, FUTEX_CMP_REQUEUE_PRIVATE, 0, 0, word + 1, value);
}

/*
 * A failed mremap() has unmapped its target or has not, depending on the kernel and on the cause,
 * and another thread may have mapped those addresses since. So the target is given a 64-bit token
 * that no other call uses, and is still this call's mapping only if the token is still there.
 */
bool os_move(void *source, size_t bytes, void *target, size_t target_bytes)
{
    static uint64_t nr_moves;
    uint64_t token = hash_mix((uintptr_t)&nr_moves, add_relaxed(&nr_moves, 1));
    uint32_t *words = target;

    words[0] = (uint32_t)token;
    words[1] = (uint32_t)(token >> 32);
    if (call_mremap(source, bytes, target_bytes, MREMAP_MAYMOVE | MREMAP_FIXED, target))
        return true;
    if (word_holds(&words[0], (uint32_t)token) && word_holds(&words[1], (uint32_t)(token >> 32)))
        os_unmap(target, target_bytes);
    return false;
}

/* Templates */

static int template_open(size_t bytes)
{
    struct rlimit limit = {0};
    int fd;

    if (!os_syscall(SYS_prlimit64, 0, RLIMIT_FSIZE, NULL, &limit) && limit.rlim_cur < bytes)
        return -1; /* ftruncate() would raise SIGXFSZ */
    fd = (int)os_syscall(SYS_memfd_create, "pcpu-template", MFD_CLOEXEC);
    if (fd >= 0 && os_syscall(SYS_ftruncate, fd, bytes)) {
        os_close(fd);
        return -1;
    }
    return fd;
}

static bool map_views(char *start, size_t bytes, size_t views, int fd, size_t offset)
{
    for (size_t view = 0; view <= views; view++) {
        int flags = MAP_FIXED | MAP_NORESERVE | (view < views ? MAP_PRIVATE : MAP_SHARED);

        if (!call_mmap(start + view * bytes, bytes, flags, fd, offset))
            return false;
    }
    return true;
}

bool os_map_template(char *base, size_t stride, size_t views, char *canary)
{
    int fd = template_open(stride + os_page_bytes);
    bool mapped;

    if (fd < 0) {
        errno = ENOSYS;
        return false;
    }
    mapped = map_views(canary, os_page_bytes, 1, fd, stride) &&
             os_commit_template_page(canary + os_page_bytes) &&
             map_views(base, stride, views, fd, 0);
    os_close(fd);
    if (!mapped)
        errno = ENOMEM;
    return mapped;
}

/*
 * To find a shared futex the kernel faults its page in, and reports a failure as EFAULT. No thread
 * waits there. Unlike MADV_POPULATE_WRITE, this works on every kernel and under the usual filters.
 */
bool os_commit_template_page(void *address)
{
    if (os_futex_wake_shared(address) != -EFAULT)
        return true;
    errno = ENOMEM;
    return false;
}

/* The kernel makes the access, as a futex's compare or its atomic OR of 0, and wakes nobody. */
bool os_can_access(const void *address, size_t bytes, bool write)
{
    uintptr_t end = (uintptr_t)address + bytes;
    uint32_t nobody = 0;

    for (uintptr_t page = (uintptr_t)address & -os_page_bytes; page < end; page += os_page_bytes)
        if ((write ? quiet_syscall(SYS_futex, &nobody, FUTEX_WAKE_OP_PRIVATE, 0, 0, page,
                                   FUTEX_OP_OR_ZERO)
                   : quiet_syscall(SYS_futex, page, FUTEX_CMP_REQUEUE_PRIVATE, 0, 0, &nobody, 0)) ==
            -EFAULT)
            return fail_null(ENOSPC);
    return true;
}

/* A shared pool's free pages are poisoned, and this reads one. */
__attribute__((no_sanitize("address"))) bool os_discard_shared(void *address, size_t bytes)
{
    unsigned char resident = 1;

    /* A filter can fake success. Touch a page first, and see that it went. */
    (void)*(volatile char *)address;
    return !os_syscall(SYS_madvise, address, bytes, MADV_REMOVE) &&
           !os_syscall(SYS_mincore, address, os_page_bytes, &resident) && !(resident & 1);
}

/* Attributes */

void os_make_read_only(void *address, size_t bytes)
{
    quiet_syscall(SYS_mprotect, address, bytes, PROT_READ);
}

void os_install_guard(void *address, size_t bytes)
{
    quiet_syscall(SYS_madvise, address, bytes, ADVICE_GUARD_INSTALL);
}

void os_wipe_on_fork(void *address, size_t bytes)
{
    quiet_syscall(SYS_madvise, address, bytes, ADVICE_WIPEONFORK);
}
