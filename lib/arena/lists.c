#include "arena/lists.h"

/* How many ranges of a slot are tried before the next slot gets its turn. */
#define QUICK_PROBES 4

/* How many ranges in all are asked for a best fit. */
#define BEST_FIT_PROBES 8

static unsigned slot_for(size_t units)
{
    return units ? high_bit(min_size(units, CONTIG_HINT_MAX)) + 1 : 0;
}

static unsigned slot_of(const struct range *range)
{
    if (links_of(range)->isolated)
        return SLOT_ISOLATED;
    if (!range->chunk.objects)
        return SLOT_EMPTY;
    if (links_of(range)->lists->exact && range->chunk.contig_hint)
        return NR_SLOTS + range->chunk.contig_hint - 1U;
    return slot_for(range->chunk.contig_hint);
}

void lists_init(struct chunk_lists *lists, bool templated, int node)
{
    *lists = (struct chunk_lists){.templated = templated, .node = node};
    for (size_t slot = 0; slot < NR_SLOTS; slot++)
        list_init(&lists->slots[slot]);
}

void lists_use_exact_slots(struct chunk_lists *lists, struct exact_slots *zeroed)
{
    debug_assert(!lists->units);
    lists->exact = zeroed;
}

static struct list *slot_head(struct chunk_lists *lists, unsigned slot)
{
    return slot < NR_SLOTS ? &lists->slots[slot] : &lists->exact->slots[slot - NR_SLOTS];
}

static bool slot_is_marked(const struct chunk_lists *lists, unsigned slot)
{
    return slot < NR_SLOTS ? lists->nonempty_slots >> slot & 1
                           : bits_test(lists->exact->nonempty, slot - NR_SLOTS);
}

static void slot_flip_mark(struct chunk_lists *lists, unsigned slot)
{
    if (slot < NR_SLOTS)
        lists->nonempty_slots ^= 1U << slot;
    else
        lists->exact->nonempty[(slot - NR_SLOTS) / WORD_BITS] ^= (uint64_t)1
                                                                 << (slot - NR_SLOTS) % WORD_BITS;
}

static void slot_enter(struct range *range)
{
    struct range_links *links = links_of(range);
    struct list *head;

    links->slot = slot_of(range);
    head = slot_head(links->lists, links->slot);
    if (!slot_is_marked(links->lists, links->slot)) {
        slot_flip_mark(links->lists, links->slot);
        list_init(head);
    }
    list_insert_after(head, &links->in_slot);
}

static void slot_leave(struct range *range)
{
    struct range_links *links = links_of(range);

    list_remove(&links->in_slot);
    if (list_is_empty(slot_head(links->lists, links->slot)))
        slot_flip_mark(links->lists, links->slot);
}

void lists_add(struct chunk_lists *lists, struct range *range)
{
    links_of(range)->lists = lists;
    lists->units += range->chunk.units;
    lists->used_units += range->chunk.used_units;
    slot_enter(range);
}

void lists_remove(struct range *range)
{
    slot_leave(range);
    links_of(range)->lists->units -= range->chunk.units;
    links_of(range)->lists->used_units -= range->chunk.used_units;
}

void lists_update(struct range *range)
{
    if (slot_of(range) != links_of(range)->slot) {
        slot_leave(range);
        slot_enter(range);
    }
}

static bool find_in_slot(struct list *head, size_t probes, size_t units, size_t align,
                         struct place *place)
{
    for (struct list *node = head->next; node != head && probes--; node = node->next) {
        place->range = range_of_link(node, in_slot);
        place->at = chunk_find(&place->range->chunk, units, align);
        if (place->at == CHUNK_NO_FIT)
            continue;
        if (node != head->next) { /* The next search is likely to end here too. */
            list_remove(node);
            list_insert_after(head, node);
        }
        return true;
    }
    return false;
}

static bool find_first_fit(struct chunk_lists *lists, uint32_t slots, size_t probes, size_t units,
                           size_t align, struct place *place)
{
    for (; slots; slots &= slots - 1)
        if (find_in_slot(&lists->slots[low_bit(slots)], probes, units, align, place))
            return true;
    return false;
}

/* Only alignment can make a probe fail here. */
static bool find_exact(struct exact_slots *exact, size_t probes, size_t units, size_t align,
                       struct place *place)
{
    for (size_t slot = units - 1;
         (slot = bits_find(exact->nonempty, slot, EXACT_SLOTS, true)) < EXACT_SLOTS; slot++)
        if (find_in_slot(&exact->slots[slot], probes, units, align, place))
            return true;
    return false;
}

/* First fit alone cuts long holes into slivers, and under churn wastes twice as much. */
static bool find_best_fit(struct chunk_lists *lists, uint32_t slots, size_t units, size_t align,
                          struct place *place)
{
    size_t left = BEST_FIT_PROBES;

    for (; slots; slots &= slots - 1)
        list_for_each(node, &lists->slots[low_bit(slots)]) {
            if (!left--)
                return false;
            place->range = range_of_link(node, in_slot);
            place->at = chunk_find_best_fit(&place->range->chunk, units, align);
            if (place->at != CHUNK_NO_FIT)
                return true;
        }
    return false;
}

bool lists_find(struct chunk_lists *lists, size_t units, size_t align, struct place *place)
{
    uint32_t slots = lists->nonempty_slots & ~0U << slot_for(units) & ~(1U << SLOT_ISOLATED);
    uint32_t in_use = slots & ~(1U << SLOT_EMPTY);

    if (lists->exact)
        return find_exact(lists->exact, 1, units, align, place) ||
               find_exact(lists->exact, SIZE_MAX, units, align, place) ||
               find_first_fit(lists, slots, SIZE_MAX, units, align, place);
    return find_best_fit(lists, in_use, units, align, place) ||
           find_first_fit(lists, in_use, QUICK_PROBES, units, align, place) ||
           find_first_fit(lists, slots, SIZE_MAX, units, align, place);
}

struct range *lists_find_empty(const struct chunk_lists *lists, const struct range *except)
{
    list_for_each(node, &lists->slots[SLOT_EMPTY]) {
        struct range *range = range_of_link(node, in_slot);

        if (!except || (range != except && range->chunk.units >= except->chunk.units))
            return range;
    }
    return NULL;
}

bool lists_check(const struct range *range)
{
    const struct range_links *links = links_of(range);

    return links->slot == slot_of(range) && slot_is_marked(links->lists, links->slot) &&
           links->in_slot.next->prev == &links->in_slot;
}
