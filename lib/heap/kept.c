#include "heap/huge.h"

/* A search looks at no more mappings than this. */
#define PROBES 32

/*
 * A process may never call again, so what a heap learns has a bound: this much, twice its live
 * huge objects, and room for two objects like the last that it freed.
 */
#define LEARNED_BASE_BYTES (64 * MIB)
#define LEARNED_OBJECT_BYTES (256 * MIB) /* A larger object counts as one of this size. */

/* All tails together have at most this much, and a quarter of the live huge objects. */
#define TAILS_BASE_BYTES (128 * MIB)

static void kept_remove(struct kept *kept, struct huge *huge)
{
    list_remove(&huge->in_heap);
    kept->bytes -= huge_mapped_bytes(huge);
}

void kept_add(struct kept *kept, struct huge *huge, size_t live_bytes, uint64_t now_ms)
{
    size_t bytes = huge_mapped_bytes(huge);

    kept->learned_bytes =
        min_size(kept->learned_bytes,
                 LEARNED_BASE_BYTES + 2 * live_bytes + 2 * min_size(bytes, LEARNED_OBJECT_BYTES));
    huge->idle_since_ms = now_ms;
    list_insert_after(&kept->mappings, &huge->in_heap);
    kept->bytes += bytes;
}

/* The shortest mapping that holds the object is best, and failing that the longest. */
static bool suits_better(size_t mapped, size_t best, size_t bytes)
{
    return best < bytes ? mapped > best : mapped >= bytes && mapped < best;
}

struct huge *kept_take(struct kept *kept, size_t bytes, size_t most)
{
    size_t left = PROBES, best_bytes = 0, refaulted;
    struct huge *best = NULL;

    for (struct list *node = kept->mappings.next; node != &kept->mappings && left--;
         node = node->next) {
        size_t mapped = huge_mapped_bytes(huge_at(node));

        if (mapped <= most && suits_better(mapped, best_bytes, bytes)) {
            best = huge_at(node);
            best_bytes = mapped;
        }
    }
    if (best)
        kept_remove(kept, best);
    refaulted = min_size(bytes - min_size(bytes, best_bytes), kept->released_bytes);
    kept->released_bytes -= refaulted;
    kept->learned_bytes += 2 * refaulted; /* The next object may be somewhat larger. */
    return best;
}

static size_t tail_of(const struct huge *huge)
{
    return huge_mapped_bytes(huge) - huge->bytes;
}

void kept_add_tail(struct kept *kept, struct huge *huge)
{
    if (tail_of(huge))
        list_insert_after(&kept->tails, &huge->in_tails);
    kept->tail_bytes += tail_of(huge);
}

void kept_remove_tail(struct kept *kept, struct huge *huge)
{
    if (tail_of(huge))
        list_remove(&huge->in_tails);
    kept->tail_bytes -= tail_of(huge);
}

static bool has_expired(uint64_t since_ms, struct kept_rule rule, uint64_t now_ms)
{
    return !rule.fixed && since_ms + DECAY_MS <= now_ms;
}

/* The object's mapping ends early from now on, so its owner never touches the tail again. */
static bool evict_tail(struct kept *kept, struct kept_rule rule, size_t live_bytes, uint64_t now_ms,
                       struct backing *evicted)
{
    size_t limit = rule.fixed ? rule.bytes - kept->bytes : TAILS_BASE_BYTES + live_bytes / 4;
    struct huge *oldest;

    if (!kept->tail_bytes)
        return false;
    oldest = container_of(kept->tails.prev, struct huge, in_tails);
    if (kept->tail_bytes <= limit && !has_expired(oldest->idle_since_ms, rule, now_ms))
        return false;
    *evicted = (struct backing){NULL, oldest->backing.base + oldest->bytes, tail_of(oldest)};
    kept_remove_tail(kept, oldest);
    oldest->backing.bytes -= evicted->bytes;
    return true;
}

/* A mapping that expires teaches nothing, and nor does one that was unmapped a period ago. */
bool kept_evict(struct kept *kept, struct kept_rule rule, size_t live_bytes, uint64_t now_ms,
                struct backing *evicted)
{
    size_t limit = rule.fixed ? rule.bytes : kept->learned_bytes;
    struct huge *huge = kept->bytes ? huge_at(kept->mappings.prev) : NULL;

    if (has_expired(kept->released_at_ms, rule, now_ms))
        kept->released_bytes = 0;
    if (huge && has_expired(huge->idle_since_ms, rule, now_ms)) {
        kept->learned_bytes = min_size(limit, kept->bytes - huge_mapped_bytes(huge));
    } else if (huge && kept->bytes > limit) {
        /* A mapping that could never stay does not push out the older ones. */
        if (huge_mapped_bytes(huge_at(kept->mappings.next)) > limit)
            huge = huge_at(kept->mappings.next);
        kept->released_bytes += huge_mapped_bytes(huge);
        kept->released_at_ms = now_ms;
    } else {
        return evict_tail(kept, rule, live_bytes, now_ms, evicted);
    }
    kept_remove(kept, huge);
    *evicted = huge->backing;
    return true;
}

void kept_forget(struct kept *kept)
{
    kept->learned_bytes = kept->released_bytes = 0;
}
