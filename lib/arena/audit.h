/*
 * The audit checks every object that passes to or from the program. It serves robust mode, poison
 * values, and AddressSanitizer or memcheck. A granule is the smallest step of an object's address
 * and size, and each range has three more bitmaps of granules:
 *
 *     held      the first granule of each object that the program has
 *     freed     each granule that the program has freed, which is poisoned
 *     released  each freed granule whose page has gone back to the OS; it is checked on reuse only
 *
 * An object in a per-CPU array counts as freed, so the checks work with the arrays in use.
 *
 * Only the CPUs that are registered in a range are poisoned there. The first call after a CPU
 * becomes active registers it: it checks that the CPU's copies of freed objects are untouched, and
 * poisons them.
 *
 * Every call is made with the arena's lock held. A fault aborts.
 */
#ifndef PCPU_ARENA_AUDIT_H
#define PCPU_ARENA_AUDIT_H

#include "os/report.h"
#include "range/range.h"

struct audit {
    bool on;         /* There is a poison value or a sanitizer. */
    bool robust;     /* The poison is checked, and so are leaks. */
    bool shadowed;   /* AddressSanitizer or memcheck is running. */
    uint64_t poison; /* 0 means none. */
    unsigned granule_shift;
    const struct label *label;
};

/* Objects start and end on multiples of 1 << granule_shift, at least 4. Sets layout->audit_bytes.
 */
void audit_init(struct audit *audit, const struct label *label, bool robust, uint64_t poison,
                unsigned granule_shift, struct layout *layout);

/* An object goes to the program. Checks that nothing has written to it since it was freed. */
void audit_alloc(const struct audit *audit, struct range *range, size_t from, size_t to);

/* The program frees an object. Checks that it held the object, and poisons it. */
void audit_free(const struct audit *audit, struct range *range, size_t from, size_t to);

/* Makes a CPU's guard page fault, if robust. It needs no lock and is async-signal-safe. */
void audit_guard(const struct audit *audit, const struct range *range, unsigned cpu);

/* Checks the header and all freed memory in an interval. */
void audit_verify(const struct audit *audit, struct range *range, size_t from, size_t to);

/* Some empty pages are about to be discarded, and their poison with them. */
void audit_forget(const struct audit *audit, struct range *range, size_t from, size_t to);

/* The offset at which the last freed granule ends, or 0. */
size_t audit_freed_end(const struct audit *audit, const struct range *range);

/* Checks that the program holds no object. */
void audit_expect_empty(const struct audit *audit, struct range *range);

/* The range is about to be unmapped. */
void audit_close(const struct audit *audit, struct range *range);

static inline void audit_header(const struct audit *audit, const struct range *range)
{
    if (audit->on && !range_checksum_is_valid(range))
        report_fault(audit->label, "damaged metadata", range);
}

#endif
