// A program that replaces only the four basic operators: the other sixteen must reach them.
#include "malloc/forms.h"
#include "malloc/loader.h"

namespace
{
alignas(static_cast<size_t>(ALIGN)) char arena[64];
int nr_news[2], nr_deletes[2]; // indexed by whether the form is aligned

void *allocate(size_t size, bool aligned)
{
    if (size > sizeof(arena))
        throw std::bad_alloc();
    nr_news[aligned]++;
    return arena;
}
} // namespace

void *operator new(size_t size)
{
    return allocate(size, false);
}

void *operator new(size_t size, std::align_val_t /*align*/)
{
    return allocate(size, true);
}

void operator delete(void *object) noexcept
{
    nr_deletes[0] += object == arena;
}

void operator delete(void *object, std::align_val_t /*align*/) noexcept
{
    nr_deletes[1] += object == arena;
}

TEST_LOOP(a_form_reaches_the_replacement, COUNT_OF(forms))
{
    const Form &form = forms[_i];

    form.drop(form.make(8), 8);
    require(nr_news[form.aligned] == 1 && nr_deletes[form.aligned] == 1);
    require(nr_news[!form.aligned] == 0 && nr_deletes[!form.aligned] == 0);
    require(!form.nothrow || !form.make(sizeof(arena) + 1));
}

TEST(no_form_needs_the_loaders_lock)
{
    run_with_loader_locked(
        [](void *) {
            for (const Form &form : forms)
                require(form.make(8) == arena);
        },
        nullptr);
}
