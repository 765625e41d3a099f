/* Where a range lies, how it is found again, and what it costs. */
#include "fixture.h"

#include <sys/resource.h>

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
    range = fixture_create(false);
    base = range_base(range);
    last = range_copy(range, fixture_layout.nr_cpus, 0) - 1;
    require((uintptr_t)base % PCPU_MAX_STRIDE == 0);
    require(range_of(base) == range && range_of(base + fixture_layout.stride - 1) == range);
    require(pcpu_abi_range_of(base)->stride == fixture_layout.stride);
    require(pcpu_abi_range_of(base)->cpu_limit == fixture_layout.nr_cpus);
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
    fixture_layout.audit_bytes = 5000;
    range = fixture_create(false);

    size_t row = range->row_words * sizeof(uint64_t), units = range->chunk.units;
    const struct {
        void *start;
        size_t bytes;
    } parts[] = {
        {range_extra(range, 13), 13},
        {range->occupied, row},
        {range->dirty, row},
        {range->empty_pop, row},
        {range->template_pages, row},
        {range->inactive_populated, row},
        {range->chunk.contig_hints, chunk_index_bytes(units)},
        {range_populated(range, fixture_layout.nr_cpus - 1), fixture_layout.nr_cpus * row},
        {range->chunk.words, chunk_bitmap_bytes(units)},
        {range->audit, 5000},
    };

    require(row * 8 >= page_of(fixture_layout.stride));
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        memset(parts[i].start, (int)i + 1, parts[i].bytes);
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        require_msg(is_filled(parts[i].start, (int)i + 1, parts[i].bytes), "part %zu", i);
    require(range_checksum_is_valid(range));
}

TEST(a_changed_header_breaks_the_checksum)
{
    struct range *range = fixture_create(false);

    range->nr_cpus++;
    require(!range_checksum_is_valid(range));
}

TEST_LOOP(only_a_template_costs_a_mapping_for_each_cpu, 2)
{
    size_t descriptors = descriptor_count(), mappings = mapping_count();
    struct range *range = fixture_create(_i);

    require(descriptor_count() == descriptors);
    require(UNDER_SANITIZER || mapping_count() - mappings <= (_i ? CPUS + 4 : 1));
    range_destroy(range);
    require(UNDER_SANITIZER || mapping_count() == mappings);
}

TEST(a_refused_template_leaves_nothing_behind)
{
    struct rlimit limit, none;
    size_t mappings;

    range_destroy(fixture_create(true));
    mappings = mapping_count();
    require(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    none = (struct rlimit){0, limit.rlim_max};
    require(setrlimit(RLIMIT_NOFILE, &none) == 0);
    require_error(range_create(&fixture_layout, NULL, true, ANY_NODE), NULL, NO_TEMPLATE);
    require(setrlimit(RLIMIT_NOFILE, &limit) == 0);
    require(UNDER_SANITIZER || mapping_count() == mappings);
}

TEST(metadata_bytes_bounds_what_is_resident)
{
    struct range *range;
    size_t header, full;

    fixture_layout.stride = 2 * MIB;
    range = fixture_create(false);
    header = (size_t)(range_base(range) - range->backing.start);
    for (size_t from = 0; from < fixture_layout.stride; from += 64 * KIB) {
        fixture_alloc(range, from, 64 * KIB);
        require(resident_pages(range->backing.start, header) * page_bytes() <=
                range_metadata_bytes(range));
    }
    full = resident_pages(range->backing.start, header);
    for (size_t from = 0; from < fixture_layout.stride; from += 64 * KIB)
        fixture_free(range, from, 64 * KIB);
    require(range_discard_bitmaps(range));
    require(resident_pages(range->backing.start, header) <= full - 128 * KIB / page_bytes());
    require(chunk_check(&range->chunk));
}
