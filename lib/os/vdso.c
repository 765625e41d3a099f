#include "os/vdso.h"

#include "base/exports.h"
#include "os/syscall.h"

static int (*clock_function)(clockid_t clock, struct timespec *time);
static long (*getcpu_function)(unsigned *cpu, unsigned *node, void *unused);

/* Each architecture uses one of the two names. */
static void *find_either(const struct exports *exports, const char *name, const char *other)
{
    void *function = exports_find(exports, name);

    return function ? function : exports_find(exports, other);
}

/* The image is mapped as it lies in its file, so an offset in the file is one in memory too. */
void vdso_init(const void *image)
{
    const ElfW(Ehdr) *header = image;
    struct exports exports;

#if defined(__powerpc64__) && _CALL_ELF != 2 /* A function pointer there is not a code address. */
    header = NULL;
#endif
    for (size_t i = 0; header && i < header->e_phnum; i++) {
        const ElfW(Phdr) *part = (const ElfW(Phdr) *)((char *)image + header->e_phoff) + i;
        uintptr_t start = (uintptr_t)image + part->p_offset;

        if (part->p_type == PT_DYNAMIC &&
            exports_read(&exports, start - part->p_vaddr, (const ElfW(Dyn) *)start)) {
            store_relaxed(&clock_function,
                          find_either(&exports, "__vdso_clock_gettime", "__kernel_clock_gettime"));
            store_relaxed(&getcpu_function,
                          find_either(&exports, "__vdso_getcpu", "__kernel_getcpu"));
        }
    }
}

struct timespec vdso_clock(clockid_t clock)
{
    __typeof__(clock_function) function = load_relaxed(&clock_function);
    struct timespec time = {0, 0};

    if (likely(function))
        function(clock, &time);
    else
        quiet_syscall(SYS_clock_gettime, clock, &time);
    return time;
}

unsigned vdso_getcpu(void)
{
    __typeof__(getcpu_function) function = load_relaxed(&getcpu_function);
    unsigned cpu = 0;

    if (function)
        function(&cpu, NULL, NULL);
    else
        quiet_syscall(SYS_getcpu, &cpu);
    return cpu;
}
