#include "array/watch.h"

#include "os/sync.h"

struct watch watch;

__typeof__(os_fence) __real_os_fence, __wrap_os_fence;
__typeof__(os_futex_wait) __real_os_futex_wait, __wrap_os_futex_wait;
__typeof__(array_open_own) __real_array_open_own, __wrap_array_open_own;
__typeof__(array_own_id) __real_array_own_id, __wrap_array_own_id;

bool __wrap_os_fence(void)
{
    if (watch.arrays) {
        require_msg(!lock_is_held(&watch.arrays->lock), "a fence under the arrays' lock");
        for (unsigned class = 0; class < CLASSES; ++class)
            require_msg(!load_relaxed(&classes[class].nr_open),
                        "a sequence that the fence restarts would run again");
    }
    add_relaxed(&watch.fences, 1);
    if (watch.refuse_fence)
        errno = EPERM;
    return !watch.refuse_fence && __real_os_fence();
}

void __wrap_os_futex_wait(uint32_t *word, uint32_t value, long ns)
{
    require_msg(!watch.arrays || !lock_is_held(&watch.arrays->lock),
                "a sleep under the arrays' lock");
    add_relaxed(&watch.sleeps, 1);
    if (watch.on_sleep)
        watch.on_sleep();
    __real_os_futex_wait(word, value, ns);
}

struct array *__wrap_array_open_own(struct arrays *arrays, unsigned class)
{
    struct array *array = __real_array_open_own(arrays, class);

    if (array && watch.on_open)
        watch.on_open();
    return array;
}

unsigned __wrap_array_own_id(const struct arrays *arrays)
{
    return watch.own_id ? watch.own_id() : __real_array_own_id(arrays);
}
