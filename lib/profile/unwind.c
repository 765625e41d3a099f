/*
 * The caller's stack. Nothing is remembered from one call to the next, and an object whose code is
 * on the stack is still loaded, so dlclose() does no harm.
 */
#include "profile/internal.h"

#include "base/bytes.h"
#include "profile/cfi.h"

#include <link.h>

/* glibc 2.35's _dl_find_object(), which takes no lock, and its result on x86-64 and AArch64. */
struct object {
    uint64_t flags;
    uintptr_t start, end;
    struct link_map *map;
    const uint8_t *eh_frame_hdr;
    uint64_t reserved[11];
};

__attribute__((weak, visibility("default"))) extern int
find_object(uintptr_t address, struct object *found) __asm__("_dl_find_object");

struct search {
    uintptr_t pc;
    struct object object;
    const char *path;
};

static int search_segments(struct dl_phdr_info *info, size_t info_bytes, void *context)
{
    struct search *search = context;
    struct object object = {0};

    (void)info_bytes;
    for (size_t i = 0; i < info->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &info->dlpi_phdr[i];
        uintptr_t start = info->dlpi_addr + segment->p_vaddr;

        if (segment->p_type == PT_GNU_EH_FRAME)
            object.eh_frame_hdr = (const uint8_t *)start;
        if (segment->p_type == PT_LOAD && search->pc - start < segment->p_memsz) {
            object.start = start;
            object.end = start + segment->p_memsz;
        }
    }
    search->object = object;
    search->path = info->dlpi_name;
    return object.end != 0;
}

/* In a child, an older glibc's lock for dl_iterate_phdr() may be held by a thread that is gone. */
static bool may_iterate(void)
{
#ifdef __GLIBC__
    return !profile_is_in_child();
#else
    return true;
#endif
}

static bool find(struct search *search, uintptr_t pc)
{
    search->pc = pc;
    if (pc >= search->object.start && pc < search->object.end)
        return true;
    if (!find_object)
        return may_iterate() && dl_iterate_phdr(search_segments, search);
    if (find_object(pc, &search->object))
        return false;
    search->path = search->object.map->l_name;
    return true;
}

/* Whether the code is this library's, or that of one of the two that are built on it. */
static bool is_own(const struct search *search)
{
    const char *name = search->path;

    if (search->pc >= (uintptr_t)profile_code_begin && search->pc < (uintptr_t)profile_code_end)
        return true;
    if (search->pc >= (uintptr_t)heap_code_begin && search->pc < (uintptr_t)heap_code_end)
        return true;
    for (const char *c = name; c && *c; c++)
        if (*c == '/')
            name = c + 1;
    return name &&
           (text_after(name, "libpcpu-malloc.so") || text_after(name, "libpcpu-rseq-compat.so"));
}

NOINLINE size_t unwind(uintptr_t *frames, size_t max_frames)
{
    struct search search = {0};
    struct frame frame = {0};
    size_t depth = 0;

#if defined(__x86_64__)
    __asm__ __volatile__("movq %%rbp, %2; movq %%rsp, %1; leaq 0(%%rip), %0"
                         : "=a"(frame.pc), "=c"(frame.sp), "=d"(frame.fp));
#elif defined(__aarch64__)
    __asm__ __volatile__("mov %2, x29; mov %1, sp; adr %0, ."
                         : "=r"(frame.pc), "=r"(frame.sp), "=r"(frame.fp));
#endif
    while (frame.pc && depth < max_frames) {
        bool found = find(&search, frame.pc - 1);

        if (depth || !found || !is_own(&search))
            frames[depth++] = frame.pc;
        if (!found || !search.object.eh_frame_hdr || !cfi_step(search.object.eh_frame_hdr, &frame))
            break;
    }
    if (!depth) /* pprof needs a frame. */
        frames[depth++] = (uintptr_t)__builtin_return_address(0);
    return depth;
}
