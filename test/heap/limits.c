/* The heap under a limit on address space. */
#include "heap/fixture.h"

#include <stdio.h>
#include <sys/mman.h>
#include <sys/resource.h>

static void *objects[1024];

/* Lets the process map this much more. */
static void leave_room(size_t bytes)
{
    FILE *file = fopen("/proc/self/statm", "r");
    char text[64];

    if (UNDER_SANITIZER)
        test_skip("a sanitizer needs address space");
    require(file && fgets(text, sizeof(text), file) && fclose(file) == 0);
    bytes += strtoul(text, NULL, 10) * page_bytes();
    require(setrlimit(RLIMIT_AS, &(struct rlimit){bytes, bytes}) == 0);
    if (mmap(NULL, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED)
        test_skip("the limit on address space is not enforced");
}

static size_t fill(size_t size)
{
    size_t count = 0;

    while (count < COUNT_OF(objects) && (objects[count] = pcpu_heap_alloc(NULL, size)))
        count++;
    return count;
}

TEST_LOOP(a_program_gets_three_quarters_of_the_limit, 6)
{
    size_t size = (size_t[]){100 * KIB, 300 * KIB, 3 * MIB, 6 * MIB, 9 * MIB, 17 * MIB}[_i];
    size_t room = size < MIB ? 20 * MIB : 256 * MIB;

    leave_room(room);
    require(fill(size) * size >= room / 4 * 3);
}

TEST(one_object_grows_to_three_quarters_of_the_limit)
{
    size_t size = MIB;

    leave_room(256 * MIB);
    for (void *object = NULL; (object = pcpu_heap_realloc(NULL, object, size + MIB));)
        size += MIB;
    require(size >= 192 * MIB);
}

TEST(a_small_heap_maps_little)
{
    leave_room(3 * MIB);
    for (size_t size = 16; size <= 4 * KIB; size *= 2)
        require(pcpu_heap_alloc(NULL, size));
}

/* An object that would get a mapping of its own can also lie in a range. */
TEST(room_in_the_ranges_is_used_when_no_mapping_can_be_had)
{
    size_t count;

    leave_room(256 * MIB);
    count = fill(MIB);
    for (size_t i = 0; i < count; i++)
        if ((uintptr_t)objects[i] % LARGE_MAX)
            pcpu_heap_free(objects[i]);
    require(fill(5 * MIB) >= 30);
}
