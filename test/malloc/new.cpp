// The operators as the standard has them, in a program that replaces none.
#include "malloc/forms.h"
#include "malloc/heap.h"

#include <dlfcn.h>

namespace
{
volatile size_t too_large = SIZE_MAX / 2 + 1;
int nr_handler_calls;
void *reserve;

struct Refusal : std::bad_alloc {
};

// Whether the form fails in its own way: with NULL, or by throwing an Error.
template <typename Error> bool fails(const Form &form)
{
    try {
        return !form.make(too_large) && form.nothrow;
    } catch (const Error &) {
        return !form.nothrow;
    }
}
} // namespace

TEST(the_operators_come_from_libpcpu_malloc)
{
    Dl_info found;

    require(dladdr(dlsym(RTLD_DEFAULT, "_ZdlPv"), &found));
    require_msg(strstr(found.dli_fname, "libpcpu-malloc.so"), "in %s", found.dli_fname);
}

TEST_LOOP(a_form_allocates_and_frees, COUNT_OF(forms))
{
    const Form &form = forms[_i];
    uint64_t before = live_objects();

    for (size_t size = 0; size < 40 * MIB; size = size * 7 + 1) {
        void *object = form.make(size);

        require(object && pcpu_heap_usable_size(object) >= size);
        require(uintptr_t(object) % (form.aligned ? size_t(ALIGN) : 16) == 0);
        require(live_objects() == before + 1);
        form.drop(object, size);
        form.drop(nullptr, size);
        require(live_objects() == before);
    }
}

TEST_LOOP(a_form_fails_when_there_is_no_handler, COUNT_OF(forms))
{
    require(fails<std::bad_alloc>(forms[_i]));
}

TEST_LOOP(a_form_calls_the_handler_until_it_gives_up, COUNT_OF(forms))
{
    std::set_new_handler([] {
        if (++nr_handler_calls == 3)
            std::set_new_handler(nullptr);
    });
    require(fails<std::bad_alloc>(forms[_i]));
    ck_assert_int_eq(nr_handler_calls, 3);
}

TEST_LOOP(a_handler_may_throw, COUNT_OF(forms))
{
    std::set_new_handler([] { throw Refusal(); });
    require(fails<Refusal>(forms[_i]));
}

TEST_LOOP(a_handler_may_make_room, COUNT_OF(forms))
{
    require_heap_limit();
    reserve = malloc(40 * MIB);
    std::set_new_handler([] {
        require(nr_handler_calls++ == 0);
        free(reserve);
    });
    require(forms[_i].make(40 * MIB) && nr_handler_calls == 1);
}
