#include "heap/classes.h"

/* A span aims at this many objects, so that one refill gets a good batch. */
#define SPAN_OBJECTS 32

#define MAX_CAPACITY 1024

struct span_shape span_shape_of(unsigned class)
{
    size_t bytes = size_of_class(class);
    size_t units = divide_up(min_size(SPAN_OBJECTS * bytes, SPAN_MAX_BYTES), HEAP_UNIT);

    /* A class is 4 to 7 times a power of two, so a span of 4 to 7 units wastes nothing. */
    while (units * HEAP_UNIT % bytes > units * HEAP_UNIT / 16)
        units--;
    return (struct span_shape){
        .bytes = (uint32_t)bytes,
        .units = (uint16_t)units,
        .objects = (uint16_t)(units * HEAP_UNIT / bytes),
        .reciprocal = (uint32_t)divide_up((size_t)1 << 32, bytes),
    };
}

void classes_share(size_t cache_bytes, uint32_t capacities[HEAP_CLASSES])
{
    for (unsigned class = 1; class < HEAP_CLASSES; ++class) {
        size_t share = cache_bytes / (HEAP_CLASSES - class);

        capacities[class] = (uint32_t)min_size(share / size_of_class(class), MAX_CAPACITY);
        cache_bytes -= capacities[class] * size_of_class(class);
    }
}
