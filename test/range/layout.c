/* Where a range lies, how it is found again, and what it costs. */
#include "range/fixture.h"

static const struct {
    size_t stride; /* 0 for a page */
    unsigned cpus;
} shapes[] = {{0, 1}, {0, PCPU_MAX_CPUS}, {2 * MIB, 512}, {PCPU_MAX_STRIDE, 3}};

TEST_LOOP(one_mask_finds_the_header, COUNT_OF(shapes))
{
    struct range *range;
    char *base, *last;

    fixture_layout.stride = shapes[_i].stride ? shapes[_i].stride : page_bytes();
    fixture_layout.nr_cpus = shapes[_i].cpus;
    range = fixture_create();
    base = range_base(range);
    last = range_copy(range, fixture_layout.nr_cpus, 0) - 1;
    require((uintptr_t)base % PCPU_MAX_STRIDE == 0);
    require(range_of(base) == range && range_of(base + fixture_layout.stride - 1) == range);
    require(pcpu_abi_range_of(base)->stride == fixture_layout.stride);
    require(backing_has_base(base) && !backing_has_base(base + BASE_ALIGN));
    require(backing_base_below(last) == base && is_mapped(last));
    require(page_table_count(base, (size_t)(last - base)).pages == 0);
    range_destroy(range);
    require(!backing_has_base(base) && !is_mapped(base) && !is_mapped(base - 1) &&
            !is_mapped(last));
}

/* If two parts of the metadata overlapped, filling the later would show in the earlier. */
TEST_LOOP(the_parts_of_the_header_do_not_overlap, COUNT_OF(shapes))
{
    struct range *range;

    fixture_layout.stride = shapes[_i].stride ? shapes[_i].stride : page_bytes();
    fixture_layout.nr_cpus = shapes[_i].cpus;
    fixture_layout.extra_bytes = 13;
    fixture_layout.lower_bytes = 5000;
    fixture_layout.sparse_bytes = 2 * page_bytes();
    range = fixture_create();

    size_t row = range->map_words * sizeof(uint64_t), units = range->chunk.units;
    const struct {
        void *start;
        size_t bytes;
    } parts[] = {
        {range_extra(range, 13), 13},
        {range->occupied, row},
        {range->dirty, row},
        {range->empty_pop, row},
        {range->chunk.contig_hints, chunk_index_bytes(units)},
        {(char *)range->lower - 5000, 5000},
        {range->chunk.words, chunk_bitmap_bytes(units)},
        {range_sparse(range, 2 * page_bytes()), 2 * page_bytes()},
    };

    require(range_sparse(range, 2 * page_bytes()) == range->backing.start);
    require(row * 8 >= page_of(fixture_layout.stride));
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        memset(parts[i].start, (int)i + 1, parts[i].bytes);
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        require_msg(is_filled(parts[i].start, (int)i + 1, parts[i].bytes), "part %zu", i);
    require(range_checksum_is_valid(range));
}

TEST(a_changed_header_breaks_the_checksum)
{
    struct range *range = fixture_create();

    range->nr_cpus++;
    require(!range_checksum_is_valid(range));
}

TEST(a_short_range_ends_with_its_chunk)
{
    size_t units;
    struct range *range;

    fixture_layout.nr_cpus = 1;
    range_destroy(fixture_create());
    units = layout_units(&fixture_layout) / 4;
    range = range_create(&fixture_layout, NULL, units);
    require(range && range_pages(range) == PAGES / 4 && pages_check(range));
    require(range->backing.start + range->backing.bytes ==
            range_base(range) + page_offset(PAGES / 4));
}

TEST(metadata_bytes_bounds_what_is_resident)
{
    struct range *range;
    size_t header;

    fixture_layout.stride = 2 * MIB;
    range = fixture_create();
    header = (size_t)(range_base(range) - range->backing.start);
    for (size_t from = 0; from < fixture_layout.stride; from += 64 * KIB) {
        fixture_alloc(range, from, 64 * KIB);
        require(resident_pages(range->backing.start, header) * page_bytes() <=
                range_metadata_bytes(range, 0));
    }
}
