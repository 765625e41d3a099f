#include "range/fixture.h"

#include "cpu/cpu.h"

#define UNIT_SHIFT 2

struct layout fixture_layout = {.nr_cpus = CPUS, .unit_shift = UNIT_SHIFT, .active = &active_cpus};

struct range *fixture_create(void)
{
    struct range *range;

    cpu_init();
    if (!fixture_layout.stride)
        fixture_layout.stride = PAGES * page_bytes();
    fixture_layout.usable_bytes = fixture_layout.stride;
    fixture_layout.source = source_of(NULL);
    range = range_create(&fixture_layout, NULL, layout_units(&fixture_layout));
    require(range && pages_check(range));
    return range;
}

void fixture_alloc(struct range *range, size_t from, size_t bytes)
{
    require(chunk_is_free(&range->chunk, from >> UNIT_SHIFT, bytes >> UNIT_SHIFT));
    chunk_alloc(&range->chunk, from >> UNIT_SHIFT, bytes >> UNIT_SHIFT, bytes >> UNIT_SHIFT, 1);
    pages_after_alloc(range, from, from + bytes);
    require(pages_check(range));
}

void fixture_free(struct range *range, size_t from, size_t bytes)
{
    require(
        chunk_free(&range->chunk, from >> UNIT_SHIFT, bytes >> UNIT_SHIFT, bytes >> UNIT_SHIFT, 1));
    chunk_refresh_hints(&range->chunk, from >> UNIT_SHIFT, (from + bytes) >> UNIT_SHIFT);
    pages_after_free(range, from, from + bytes);
    require(pages_check(range));
}
