/* Size classes: every 16 bytes up to 128, then four to each doubling. Class 0 is for the rest. */
#ifndef PCPU_HEAP_CLASSES_H
#define PCPU_HEAP_CLASSES_H

#include "base/base.h"

#define HEAP_ALIGN 16
#define HEAP_UNIT_SHIFT 14
#define HEAP_UNIT ((size_t)1 << HEAP_UNIT_SHIFT)

#define CLASS_MAX_BYTES (128 * KIB)
#define HEAP_CLASSES 49

/* size <= CLASS_MAX_BYTES. */
static inline unsigned class_of_size(size_t size)
{
    unsigned order;

    if (size <= 128)
        return (unsigned)divide_up(size + !size, HEAP_ALIGN);
    order = high_bit(size - 1);
    return 4 * order - 23 + (unsigned)((size - 1) >> (order - 2));
}

static inline size_t size_of_class(unsigned class)
{
    return class <= 8 ? class * (size_t)HEAP_ALIGN : (size_t)(4 + class % 4) << (class / 4 + 3);
}

#endif
