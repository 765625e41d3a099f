/*
 * The objects behind PCPU_DEFINE. A destructor cannot tell dlclose() from exit, when other threads
 * and later destructors may still use the variable. So it only retires it, and the memory is taken
 * back by a later constructor which finds that the variable's library has gone.
 */
#include "base/base.h"
#include "os/report.h"

#include <link.h>
#include <pcpu/define.h>
#include <pcpu/object.h>

/* A retired variable. The node is itself a per-CPU object, of which only CPU 0's copy is used. */
struct retired {
    struct retired *next;
    void **slot;
    void *variable;
};

static struct retired *retired_list;

void *pcpu_abi_var_create(void **slot, size_t size, size_t align, const void *value)
{
    void *made = pcpu_alloc_init(size, align, value), *first = NULL;

    if (!made)
        report_fault(NULL, "no memory for the static per-CPU variable", slot);
    if (__atomic_compare_exchange_n(slot, &first, made, false, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE))
        return made;
    pcpu_free(made);
    return first;
}

static void enlist(struct retired *node)
{
    node->next = load_relaxed(&retired_list);
    while (!__atomic_compare_exchange_n(&retired_list, &node->next, node, true, __ATOMIC_RELEASE,
                                        __ATOMIC_RELAXED))
        ;
}

void pcpu_abi_var_retire(void **slot)
{
    struct retired *node = pcpu_new(struct retired);

    if (node) {
        *node = (struct retired){.slot = slot, .variable = load_relaxed(slot)};
        enlist(node);
    }
}

/* Another library may have taken the address, so this read may be of anything. */
__attribute__((no_sanitize("address", "thread"))) static int
holds_variable(struct dl_phdr_info *file, size_t bytes, void *opaque)
{
    const struct retired *node = opaque;

    (void)bytes;
    for (const ElfW(Phdr) *part = file->dlpi_phdr; part < file->dlpi_phdr + file->dlpi_phnum;
         part++)
        if (part->p_type == PT_LOAD && part->p_flags & PF_W &&
            (uintptr_t)node->slot - (file->dlpi_addr + part->p_vaddr) < part->p_memsz)
            return *node->slot == node->variable;
    return false;
}

/*
 * A child of fork() can inherit the lock of dl_iterate_phdr() held. That adds no hang here, because
 * only a constructor calls this, and the dlopen() that runs it has just taken the same lock.
 */
void pcpu_abi_var_reap(void)
{
    struct retired *next = __atomic_exchange_n(&retired_list, NULL, __ATOMIC_ACQUIRE);

    while (next) {
        struct retired *node = next;

        next = node->next;
        if (dl_iterate_phdr(holds_variable, node)) {
            enlist(node);
        } else {
            pcpu_free(node->variable);
            pcpu_free(node);
        }
    }
}
