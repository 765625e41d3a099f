/*
 * The bounded free list. Nodes are kept in *chains*, in which a node's `depth` counts it and the
 * nodes after it. Each id's copy of one word points to a chain, and so does each shared slot.
 *
 * A call takes a whole chain by one exchange, changes it in private, and stores it back. It reads
 * no node that it does not own, so there is no ABA problem and no lock. A call that interrupts it
 * finds the copy empty and may leave a chain there. The first call's chain then goes to a slot.
 */
#include "ops/local.h"
#include "pool/pool.h"

#include <pcpu/freelist.h>
#include <pcpu/heap.h>

#define SHARED_SLOTS 32
#define MAX_BATCH 65536

struct pcpu_freelist {
    struct pcpu_freelist_node **chains; /* A word in the counters' pool. */
    size_t batch;
    void (*release)(void *context, struct pcpu_freelist_node *node);
    void *context;
    _Alignas(CACHE_LINE) struct pcpu_freelist_node *slots[SHARED_SLOTS];
};

struct pcpu_freelist *pcpu_freelist_create(size_t batch,
                                           void (*release)(void *, struct pcpu_freelist_node *),
                                           void *context)
{
    struct pcpu_freelist *list;
    void *chains;

    if (!batch || batch > MAX_BATCH || !release)
        return fail_null(EINVAL);
    chains = pcpu_pool_alloc(pool_for_counters(), sizeof(void *), sizeof(void *));
    list = chains ? pcpu_heap_alloc_aligned(NULL, sizeof(*list), CACHE_LINE) : NULL;
    if (!list) {
        pcpu_free(chains);
        return NULL;
    }
    *list = (struct pcpu_freelist){
        .chains = chains, .batch = batch, .release = release, .context = context};
    return list;
}

static void release_chain(const struct pcpu_freelist *list, struct pcpu_freelist_node *chain)
{
    while (chain) {
        struct pcpu_freelist_node *node = chain;

        chain = node->next;
        list->release(list->context, node);
    }
}

void pcpu_freelist_destroy(struct pcpu_freelist *list)
{
    if (!list)
        return;
    pcpu_for_each_active(list->chains, id)
        release_chain(list, *pcpu_peek(list->chains, id));
    for (size_t i = 0; i < SHARED_SLOTS; i++)
        release_chain(list, list->slots[i]);
    pcpu_free(list->chains);
    pcpu_heap_free(list);
}

static bool swap_atomically(struct pcpu_freelist_node **word, struct pcpu_freelist_node *expected,
                            struct pcpu_freelist_node *desired)
{
    bool swapped;

    shadow_release(word);
    swapped = __atomic_compare_exchange_n(word, &expected, desired, false, __ATOMIC_ACQ_REL,
                                          __ATOMIC_RELAXED);
    shadow_acquire(word);
    return swapped;
}

/* A sequence needs no fence: the kernel orders the threads that hold one id in turn. */
static bool swap_local(struct local local, struct pcpu_freelist_node *expected,
                       struct pcpu_freelist_node *desired)
{
    if (!cpu_config.rseq)
        return swap_atomically(local.copy, expected, desired);
    return local_store_if(local, local.copy, (intptr_t)expected, (intptr_t)desired, local.copy,
                          (intptr_t)expected);
}

static struct pcpu_freelist_node *chain_of(struct local local)
{
    return load_relaxed((struct pcpu_freelist_node **)local.copy);
}

/* Empties the caller's copy, and leaves in *local which that was. */
ALWAYS_INLINE struct pcpu_freelist_node *take_local(struct pcpu_freelist *list, struct local *local)
{
    for (;;) {
        struct pcpu_freelist_node *chain;

        *local = local_of(list->chains);
        chain = chain_of(*local);
        if (!chain || swap_local(*local, chain, NULL))
            return chain;
    }
}

static struct pcpu_freelist_node *take_shared(struct pcpu_freelist *list)
{
    for (size_t i = 0; i < SHARED_SLOTS; i++) {
        struct pcpu_freelist_node *chain = load_relaxed(&list->slots[i]);

        if (chain && swap_atomically(&list->slots[i], chain, NULL))
            return chain;
    }
    return NULL;
}

static void store_shared(struct pcpu_freelist *list, struct pcpu_freelist_node *chain)
{
    for (size_t i = 0; i < SHARED_SLOTS; i++)
        if (!load_relaxed(&list->slots[i]) && swap_atomically(&list->slots[i], NULL, chain))
            return;
    release_chain(list, chain);
}

ALWAYS_INLINE void store_local(struct pcpu_freelist *list, struct local local,
                               struct pcpu_freelist_node *chain)
{
    if (unlikely(!swap_local(local, NULL, chain)))
        store_shared(list, chain);
}

struct pcpu_freelist_node *pcpu_freelist_get(struct pcpu_freelist *list)
{
    struct local local;
    struct pcpu_freelist_node *node = take_local(list, &local);

    if (!node)
        node = take_shared(list);
    if (node && node->next)
        store_local(list, local, node->next);
    return node;
}

/* Cuts a chain of two batches in the middle, and returns the older half. */
static struct pcpu_freelist_node *split(struct pcpu_freelist_node *node, size_t batch)
{
    struct pcpu_freelist_node *older;

    for (node->depth -= batch; node->depth > 1; node->depth -= batch)
        node = node->next;
    older = node->next;
    node->next = NULL;
    debug_assert(older->depth == batch);
    return older;
}

void pcpu_freelist_put(struct pcpu_freelist *list, struct pcpu_freelist_node *node)
{
    struct pcpu_freelist_node *older = NULL;
    struct local local;

    node->next = take_local(list, &local);
    node->depth = node->next ? node->next->depth + 1 : 1;
    if (node->depth == 2 * list->batch)
        older = split(node, list->batch);
    store_local(list, local, node);
    if (older)
        store_shared(list, older);
}
