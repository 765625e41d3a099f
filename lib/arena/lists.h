/*
 * Chunk lists, as in Linux: ranges of one kind, in slots by their chunk's contig hint. A search
 * starts with the shortest run that may fit, so full ranges stay full and nearly empty ones can
 * empty. The arena's lock is held in every call.
 */
#ifndef PCPU_ARENA_LISTS_H
#define PCPU_ARENA_LISTS_H

#include "base/list.h"
#include "range/range.h"

/*
 * A contig hint below 8 has a slot of its own, so slot 0 has the full ranges. Above that there are
 * four slots for each doubling of the hint.
 */
enum {
    SLOT_EMPTY = 60,
    SLOT_ISOLATED, /* No search looks here. */
    NR_SLOTS,
};

struct chunk_lists {
    struct list slots[NR_SLOTS];
    uint64_t nonempty_slots; /* A bit for each slot that has a range. */
    size_t units, used_units;
};

/* What the arena keeps for each range. It lies just below the range's header. */
struct range_links {
    struct list by_age;       /* In arena->ranges. */
    struct list in_slot;      /* In the list of `slot`. */
    struct list in_empty_pop; /* In arena->empty_pop_ranges, if the range has such pages. */
    uint64_t idle_since;      /* arena->nr_idled when it entered that list. */
    struct chunk_lists *lists;
    unsigned slot;
    unsigned pins;   /* The walks that are at this range. It stays mapped while there are any. */
    bool prefaulted; /* Its unused pages are resident, and not yet counted as empty. */
    bool isolated;   /* Nothing may be allocated here: the lock was dropped to give memory back. */
};

/* A unit of a range. */
struct place {
    struct range *range;
    size_t at;
};

void lists_init(struct chunk_lists *lists);
void lists_add(struct chunk_lists *lists, struct range *range);
void lists_remove(struct range *range);

/* Moves a range to the right slot, after its chunk or its isolation has changed. */
void lists_update(struct range *range);

/*
 * Finds `units` free at a multiple of `align`. It tries up to `probes` ranges of each slot. A range
 * whose hint is at least `units + align` always has a fit, so few slots are tried in vain.
 */
bool lists_find(struct chunk_lists *lists, size_t units, size_t align, size_t probes,
                struct place *place);

/* An empty range that is not `except` and is at least as long, or NULL. */
struct range *lists_find_empty(const struct chunk_lists *lists, const struct range *except);

/* Whether a range is in the right slot. */
bool lists_check(const struct range *range);

static inline struct range_links *links_of(const struct range *range)
{
    return range_extra(range, sizeof(struct range_links));
}

/* The range whose links have `node` as their `member`. */
#define range_of_link(node, member) \
    ((struct range *)(container_of(node, struct range_links, member) + 1))

#endif
