#include "cpu/active.h"

#include "base/bits.h"
#include "cpu/cpu.h"
#include "cpu/mirror.h"
#include "os/memory.h"

struct active_set active_cpus;
static struct active_set *shared_cpus;
void (*cpu_activation_hook)(void);

/* Two entries of the `next` table. On RISC-V, exchanging a single one can need libatomic. */
union __attribute__((may_alias)) entry_pair {
    uint32_t word;
    uint16_t entries[2];
};

_Static_assert(offsetof(struct active_set, next) % sizeof(union entry_pair) == 0, "misaligned");

static void lower_next_entry(struct active_set *set, unsigned below, unsigned cpu)
{
    union entry_pair *pair = (union entry_pair *)set->next + below / 2;
    union entry_pair seen = {load_relaxed(&pair->word)}, lowered;
    uint16_t link = (uint16_t)(cpu ^ PCPU_MAX_CPUS);

    do {
        if (seen.entries[below % 2] && seen.entries[below % 2] <= link)
            return;
        lowered = seen;
        lowered.entries[below % 2] = link;
    } while (!__atomic_compare_exchange_n(&pair->word, &seen.word, lowered.word, true,
                                          __ATOMIC_SEQ_CST, __ATOMIC_RELAXED));
}

static void raise_first_inactive(struct active_set *set)
{
    unsigned cpu = __atomic_load_n(&set->first_inactive, __ATOMIC_SEQ_CST);

    while (cpu < PCPU_MAX_CPUS && cpu_is_active(set, cpu))
        if (__atomic_compare_exchange_n(&set->first_inactive, &cpu, cpu + 1, false,
                                        __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST))
            cpu++;
}

static uint8_t mark_for(const struct active_set *set)
{
    if (cpu_set_has_user_ids(set))
        return MARK_DIVERTED;
    return cpu_config.rseq ? PCPU_ABI_ACTIVE_RSEQ : PCPU_ABI_ACTIVE;
}

/* A caller that is killed halfway leaves the mark clear, so the next one does all of it again. */
static void add_to_set(struct active_set *set, unsigned cpu)
{
    if (cpu_is_active(set, cpu))
        return;
    /*
     * The entries are lowered from the top down, so once a walk has met this CPU, a CPU that is
     * activated below it leads to it too. The loop cannot stop at an entry that is already right:
     * the thread that wrote it may not have reached the lower ones yet.
     */
    for (unsigned below = cpu; below-- > 0;)
        lower_next_entry(set, below, cpu);
    __atomic_store_n(&set->marks[cpu], mark_for(set), __ATOMIC_SEQ_CST);
    /*
     * This pairs with the fence after a template is written (see pool/template.h). The caller's
     * next store may make the kernel copy a template page. That copy must not read the template
     * before the table above is visible, or the writer could miss this CPU while this CPU misses
     * the new value. The atomic store implies the fence on x86-64, so no test there can miss it.
     */
    cpu_fence();
    raise_first_inactive(set);
}

/*
 * Sets the mark that inline code reads. Another caller may have diverted the CPU meanwhile, which
 * an OR does not undo. It works on a whole word, for the same reason as union entry_pair.
 */
static void publish_mark(unsigned cpu, uint8_t mark)
{
    union __attribute__((may_alias)) four_marks {
        uint32_t word;
        uint8_t marks[4];
    } added = {0};

    _Static_assert((MARK_DIVERTED | PCPU_ABI_ACTIVE | PCPU_ABI_ACTIVE_RSEQ) == MARK_DIVERTED,
                   "an OR would change it");
    added.marks[cpu % 4] = mark;
    __atomic_fetch_or(&((union four_marks *)pcpu_abi.marks)[cpu / 4].word, added.word,
                      __ATOMIC_SEQ_CST);
}

static void activate(struct active_set *set, unsigned cpu)
{
    struct active_set *shared;

    add_to_set(set, cpu);
    if (set != &active_cpus || pcpu_abi_mark(cpu))
        return;
    /* This pairs with cpu_shared_set(): we see the shared set, or its creator sees our mark. */
    cpu_fence();
    shared = __atomic_load_n(&shared_cpus, __ATOMIC_ACQUIRE);
    if (shared)
        add_to_set(shared, cpu);
    cpu_mirrors_add(cpu);
    publish_mark(cpu, load_relaxed(&set->marks[cpu]));
}

void cpu_activate(struct active_set *set, unsigned cpu)
{
    bool is_new = cpu && !cpu_is_active(set, cpu);
    void (*hook)(void);

    activate(set, cpu);
    hook = __atomic_load_n(&cpu_activation_hook, __ATOMIC_SEQ_CST);
    if (unlikely(hook) && is_new)
        hook();
}

void cpu_start_set(struct active_set *set, bool user_ids)
{
    cpu_activate(set, 0);
    if (user_ids)
        store_relaxed(&set->marks[0], MARK_DIVERTED);
}

void cpu_refresh(struct active_set *set, unsigned limit)
{
    for (struct bits_run run = {0}; bits_next_run(set->source, limit, &run);)
        for (size_t cpu = run.from; cpu < run.to; cpu++)
            add_to_set(set, (unsigned)cpu);
}

void cpu_divert_to_library(unsigned cpu)
{
    cpu_activate(&active_cpus, cpu);
    __atomic_store_n(&pcpu_abi.marks[cpu], MARK_DIVERTED, __ATOMIC_SEQ_CST);
}

struct active_set *cpu_shared_set(void)
{
    struct active_set *shared = __atomic_load_n(&shared_cpus, __ATOMIC_ACQUIRE);

    if (!shared) {
        struct active_set *made = os_map_shared(NULL, sizeof(*made));

        if (!made)
            return NULL;
        if (__atomic_compare_exchange_n(&shared_cpus, &shared, made, false, __ATOMIC_ACQ_REL,
                                        __ATOMIC_ACQUIRE))
            shared = made;
        else
            os_unmap(made, sizeof(*made));
    }
    /* Every caller copies the process's set, since the first may not have finished. */
    cpu_fence();
    cpu_for_each_active(cpu, &active_cpus, PCPU_MAX_CPUS)
        add_to_set(shared, cpu);
    return shared;
}
