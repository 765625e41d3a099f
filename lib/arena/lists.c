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
    return range->chunk.objects ? slot_for(range->chunk.contig_hint) : SLOT_EMPTY;
}

void lists_init(struct chunk_lists *lists, bool templated, int node)
{
    *lists = (struct chunk_lists){.templated = templated, .node = node};
    for (size_t slot = 0; slot < NR_SLOTS; slot++)
        list_init(&lists->slots[slot]);
}

static void slot_enter(struct range *range)
{
    struct range_links *links = links_of(range);

    links->slot = slot_of(range);
    list_insert_after(&links->lists->slots[links->slot], &links->in_slot);
    links->lists->nonempty_slots |= 1U << links->slot;
}

static void slot_leave(struct range *range)
{
    struct range_links *links = links_of(range);

    list_remove(&links->in_slot);
    if (list_is_empty(&links->lists->slots[links->slot]))
        links->lists->nonempty_slots &= ~(1U << links->slot);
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

static bool find_first_fit(struct chunk_lists *lists, uint32_t slots, size_t probes, size_t units,
                           size_t align, struct place *place)
{
    for (; slots; slots &= slots - 1) {
        struct list *head = &lists->slots[low_bit(slots)];
        size_t left = probes;

        for (struct list *node = head->next; node != head && left--; node = node->next) {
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
    }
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

    return find_best_fit(lists, in_use, units, align, place) ||
           find_first_fit(lists, in_use, QUICK_PROBES, units, align, place) ||
           find_first_fit(lists, slots, SIZE_MAX, units, align, place);
}

struct range *lists_find_empty(const struct chunk_lists *lists, const struct range *except)
{
    list_for_each(node, &lists->slots[SLOT_EMPTY])
        if (range_of_link(node, in_slot) != except)
            return range_of_link(node, in_slot);
    return NULL;
}

bool lists_check(const struct range *range)
{
    const struct range_links *links = links_of(range);

    return links->slot == slot_of(range) && links->lists->nonempty_slots >> links->slot & 1 &&
           links->in_slot.next->prev == &links->in_slot;
}
