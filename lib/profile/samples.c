/*
 * The live samples and their sites: two chained hash tables of fixed size, under one lock. Entries
 * are named by index, and 0 is none. A site goes with its last sample.
 *
 * When either table is full, it is *thinned*: each sample is dropped or doubled, at even odds. New
 * samples then face the same odds, so the totals stay unbiased however many objects are live.
 */
#include "profile/internal.h"

#include "base/bytes.h"
#include "os/memory.h"

#define SAMPLE_BUCKET_BITS 18
#define SITE_BUCKET_BITS 14

struct sample {
    uintptr_t key; /* The address inverted, so that a leak checker sees no pointer. 0 if unused. */
    uint64_t objects, bytes;
    uint32_t site, next;
};

struct site {
    uint32_t next, bucket, nr_samples;
    struct profile_site totals;
};

/* A table's unused entries are those above `top`, and the list that starts at `unused`. */
struct usage {
    uint32_t count, top, unused;
};

struct tables {
    struct usage samples_used, sites_used;
    unsigned thinnings;
    uint64_t random;
    uint32_t sample_buckets[1 << SAMPLE_BUCKET_BITS], site_buckets[1 << SITE_BUCKET_BITS];
    struct sample samples[PROFILE_MAX_SAMPLES + 1];
    struct site sites[PROFILE_MAX_SITES + 1];
};

uint8_t pcpu_private_profile_filter[UINT16_MAX + 1];

static struct lock lock; /* No other is taken under it. */
static struct tables *mapped;
static bool in_child;

static struct tables *tables_if_any(void)
{
    return __atomic_load_n(&mapped, __ATOMIC_ACQUIRE);
}

static struct tables *ensure_tables(void)
{
    struct tables *none = NULL, *fresh = tables_if_any() ? NULL : os_map(sizeof(*fresh));

    if (fresh && !__atomic_compare_exchange_n(&mapped, &none, fresh, false, __ATOMIC_RELEASE,
                                              __ATOMIC_RELAXED))
        os_unmap(fresh, sizeof(*fresh));
    return tables_if_any();
}

/* `next` is the link in entry `usage->unused`. */
static uint32_t take_entry(struct usage *usage, uint32_t next)
{
    uint32_t index = usage->unused ? usage->unused : ++usage->top;

    usage->unused = next;
    usage->count++;
    return index;
}

static void return_entry(struct usage *usage, uint32_t index, uint32_t *link)
{
    store_relaxed(link, usage->unused);
    usage->unused = index;
    usage->count--;
}

static uint32_t *bucket_of(struct tables *tables, uintptr_t key)
{
    return &tables->sample_buckets[hash_mix(0, key) >> (64 - SAMPLE_BUCKET_BITS)];
}

static uint32_t find_or_add_site(struct tables *tables, const struct profile_site *wanted)
{
    size_t bytes = wanted->depth * sizeof(*wanted->frames);
    uint64_t hash = hash_mix(0, (uintptr_t)wanted->owner);
    uint32_t bucket, index;
    struct site *site;

    for (size_t i = 0; i < wanted->depth; i++)
        hash = hash_mix(hash, wanted->frames[i]);
    bucket = (uint32_t)(hash >> (64 - SITE_BUCKET_BITS));
    for (index = tables->site_buckets[bucket]; index; index = site->next) {
        site = &tables->sites[index];
        if (site->totals.owner == wanted->owner && site->totals.depth == wanted->depth &&
            bytes_equal(site->totals.frames, wanted->frames, bytes))
            return index;
    }
    index = take_entry(&tables->sites_used, tables->sites[tables->sites_used.unused].next);
    site = &tables->sites[index];
    site->next = tables->site_buckets[bucket];
    site->bucket = bucket;
    site->totals.owner = wanted->owner;
    site->totals.depth = wanted->depth;
    bytes_copy(site->totals.frames, wanted->frames, bytes);
    tables->site_buckets[bucket] = index;
    return index;
}

/* Adds a sample to the totals and the filter if `sign` is 1, and subtracts it if `sign` is -1. */
static void account(struct tables *tables, const struct sample *sample, int sign)
{
    struct site *site = &tables->sites[sample->site];
    uint8_t *filter = profile_filter_of((void *)~sample->key);

    site->nr_samples += (uint32_t)sign;
    site->totals.objects += (uint64_t)sign * sample->objects;
    site->totals.bytes += (uint64_t)sign * sample->bytes;
    add_relaxed(&site->totals.owner->nr_samples, (size_t)sign);
    if (*filter != UINT8_MAX)
        store_relaxed(filter, (uint8_t)(*filter + sign));
}

static void drop(struct tables *tables, uint32_t index)
{
    struct sample *sample = &tables->samples[index];
    struct site *site = &tables->sites[sample->site];
    uint32_t *link = bucket_of(tables, sample->key);

    while (*link != index)
        link = &tables->samples[*link].next;
    store_relaxed(link, sample->next);
    account(tables, sample, -1);
    sample->key = 0;
    return_entry(&tables->samples_used, index, &sample->next);
    if (site->nr_samples)
        return;
    for (link = &tables->site_buckets[site->bucket]; *link != sample->site;)
        link = &tables->sites[*link].next;
    *link = site->next;
    return_entry(&tables->sites_used, sample->site, &site->next);
}

static void thin(struct tables *tables)
{
    tables->thinnings++;
    for (uint32_t index = 1; index <= tables->samples_used.top; index++) {
        struct sample *sample = &tables->samples[index];

        if (sample->key && next_random(&tables->random) & 1) {
            drop(tables, index);
        } else if (sample->key) {
            tables->sites[sample->site].totals.objects += sample->objects;
            tables->sites[sample->site].totals.bytes += sample->bytes;
            sample->objects *= 2;
            sample->bytes *= 2;
        }
    }
}

/* Whether either table has `1 / divisor` of its entries in use. */
static bool is_filled_to(const struct tables *tables, uint32_t divisor)
{
    return tables->samples_used.count >= PROFILE_MAX_SAMPLES / divisor ||
           tables->sites_used.count >= PROFILE_MAX_SITES / divisor;
}

void samples_add(const void *object, const struct profile_site *site)
{
    struct tables *tables = ensure_tables();

    if (!tables)
        return;
    lock_acquire(&lock, LOCK_ARENA);
    if (tables->thinnings && !is_filled_to(tables, 8))
        tables->thinnings--;
    while (is_filled_to(tables, 1))
        thin(tables);
    if (!(next_random(&tables->random) & (((uint64_t)1 << tables->thinnings) - 1))) {
        uint32_t *bucket = bucket_of(tables, ~(uintptr_t)object);
        uint32_t index =
            take_entry(&tables->samples_used, tables->samples[tables->samples_used.unused].next);

        tables->samples[index] = (struct sample){.key = ~(uintptr_t)object,
                                                 .objects = site->objects << tables->thinnings,
                                                 .bytes = site->bytes << tables->thinnings,
                                                 .site = find_or_add_site(tables, site),
                                                 .next = *bucket};
        account(tables, &tables->samples[index], 1);
        store_relaxed(bucket, index);
    }
    lock_release(&lock, LOCK_ARENA);
}

void profile_remove(const void *object)
{
    struct tables *tables = tables_if_any();
    uintptr_t key = ~(uintptr_t)object;
    uint32_t oldest = 0;

    /* A sample keeps its bucket from being empty, so most other objects need no lock. */
    if (!tables || !load_relaxed(bucket_of(tables, key)))
        return;
    lock_acquire(&lock, LOCK_ARENA);
    /* A huge object that has moved is removed late, when its old address may have a new sample. */
    for (uint32_t index = *bucket_of(tables, key); index; index = tables->samples[index].next)
        if (tables->samples[index].key == key)
            oldest = index;
    if (oldest)
        drop(tables, oldest);
    lock_release(&lock, LOCK_ARENA);
}

void profile_forget(struct profile_owner *owner)
{
    struct tables *tables = tables_if_any();

    if (!load_relaxed(&owner->nr_samples))
        return;
    lock_acquire(&lock, LOCK_ARENA);
    for (uint32_t index = tables->samples_used.top; index && load_relaxed(&owner->nr_samples);
         index--) {
        const struct sample *sample = &tables->samples[index];

        if (sample->key && tables->sites[sample->site].totals.owner == owner)
            drop(tables, index);
    }
    lock_release(&lock, LOCK_ARENA);
}

bool profile_next_site(const struct profile_owner *owner, uint32_t *cursor,
                       struct profile_site *site)
{
    struct tables *tables = tables_if_any();
    bool found = false;

    if (!tables || (owner && !load_relaxed(&owner->nr_samples)))
        return false;
    lock_acquire(&lock, LOCK_ARENA);
    while (!found && *cursor < tables->sites_used.top) {
        const struct site *next = &tables->sites[++*cursor];

        found = next->nr_samples && (!owner || next->totals.owner == owner);
        if (found)
            *site = next->totals;
    }
    lock_release(&lock, LOCK_ARENA);
    return found;
}

void profile_at_fork(enum fork_phase phase)
{
    if (phase == FORK_CHILD)
        store_relaxed(&in_child, true);
    lock_at_fork(&lock, phase);
}

bool profile_is_in_child(void)
{
    return load_relaxed(&in_child);
}
