/* PCPU_LIST_LEAKS: the objects that the two pools which no program can destroy hold at exit. */
#include "pool/pool.h"

#include "os/settings.h"

__attribute__((destructor(101))) static void list_leaks(void)
{
    struct allocator *pools[] = {&default_pool.allocator, &counter_pool.allocator};

    if ((!allocator_is_ready(pools[0]) && !allocator_is_ready(pools[1])) ||
        !setting_flag("PCPU_LIST_LEAKS", false))
        return;
    for (size_t i = 0; i < COUNT_OF(pools); i++) {
        if (!allocator_is_ready(pools[i]))
            continue;
        if (!audit_is_robust(&pools[i]->audit)) {
            report("ignoring PCPU_LIST_LEAKS=1: it needs PCPU_ROBUST=1");
            return;
        }
        audit_list_held(&pools[i]->audit, &pools[i]->arena);
    }
}
