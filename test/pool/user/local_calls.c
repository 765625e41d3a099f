#include "local_calls.h"

#include <pcpu/pcpu.h>

#ifndef LOCAL_CALL
#define LOCAL_CALL local_call_today
#define TODAY
#endif

#define CALL(...)                \
    if (number-- == 0) {         \
        if (object)              \
            (void)(__VA_ARGS__); \
        return true;             \
    }

#ifdef TODAY
struct locked {
    struct pcpu_lock lock;
};
#endif

/* NOLINTNEXTLINE(readability-function-cognitive-complexity): it is a list */
bool LOCAL_CALL(void *object, int number)
{
    struct pcpu_stack_node node;
    int64_t *word = object, expected = 0;

    CALL(pcpu_this_ptr(word))
    CALL(pcpu_add(word, 1))
    CALL(pcpu_compare_store(word, &expected, 1))
    CALL(pcpu_stack_push(object, &node))
    CALL(pcpu_stack_pop(object))
    CALL(pcpu_stack_take_all(object))
#ifdef PCPU_VERSION_OF /* Release 0.1 has none of these. */
    CALL(pcpu_store_max(word, 0))
    CALL(pcpu_store_min(word, -1))
    CALL(pcpu_add_double(object, 1))
    CALL(pcpu_sum_reset(word))
#endif
#ifdef TODAY
    CALL(pcpu_add_u32(object, 1))
    CALL(pcpu_compare_store_u32(object, &(uint32_t){0}, 1))
    CALL(pcpu_add_return(word, 1))
    CALL(pcpu_exchange(word, 1))
    CALL(pcpu_sum_reset_array(word, 1, &expected))
    CALL(pcpu_lock_this((struct locked *)object, lock))
#endif
    return false;
}
