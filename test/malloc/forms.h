// Every form of operator new, each paired with the forms of delete that may free its objects.
#ifndef TEST_MALLOC_FORMS_H
#define TEST_MALLOC_FORMS_H

#include <cstddef>
#include <new>

struct Form {
    void *(*make)(size_t size);
    void (*drop)(void *object, size_t size);
    bool aligned;
    bool nothrow;
};

constexpr std::align_val_t ALIGN{512};

// The arguments after the first, to new and to delete, come in brackets.
#define REST(...) , ##__VA_ARGS__
#define FORM(brackets, new_rest, delete_rest, aligned, nothrow)                \
    {                                                                          \
        [](size_t size) { return operator new brackets(size REST new_rest); }, \
            [](void *object, [[maybe_unused]] size_t size) {                   \
                operator delete brackets(object REST delete_rest);             \
            },                                                                 \
            aligned, nothrow                                                   \
    }
#define FORMS(brackets)                                                             \
    FORM(brackets, (), (), false, false), FORM(brackets, (), (size), false, false), \
        FORM(brackets, (std::nothrow), (std::nothrow), false, true),                \
        FORM(brackets, (ALIGN), (ALIGN), true, false),                              \
        FORM(brackets, (ALIGN), (size, ALIGN), true, false),                        \
        FORM(brackets, (ALIGN, std::nothrow), (ALIGN, std::nothrow), true, true)

const Form forms[] = {FORMS(), FORMS([])};

#endif
