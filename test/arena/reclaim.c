/* What an arena gives back, in which order, and how much in one call. */
#include "arena/fixture.h"
#include "arena/outside.h"

/* The OS as a source, with counts, and with a function that runs in each discard. */
static struct {
    size_t calls, pages;
} seen;
static void (*in_discard)(void);
static bool refuses;

static bool counted_discard(const struct source *source, void *address, size_t bytes)
{
    seen.calls++;
    seen.pages += page_of(bytes);
    if (in_discard)
        in_discard();
    return !refuses && source_os.discard(source, address, bytes);
}

static void counted_unmap(const struct source *source, struct backing backing)
{
    seen.calls++;
    seen.pages += range_of(backing.base)->nr_empty_pop_pages;
    source_os.unmap(source, backing);
}

static void start_counting(size_t stride_bytes, size_t reserve_bytes)
{
    static struct source_ops ops;

    ops = source_os;
    ops.discard = counted_discard;
    ops.unmap = counted_unmap;
    config.layout.source.ops = &ops;
    config.layout.stride = stride_bytes;
    config.reserve = reserve_fixed(reserve_bytes);
    start(0, 0);
}

TEST(pages_go_back_past_the_reserve_half_of_it_at_a_time)
{
    char *pages[PAGES];

    start(0, 0);
    for (size_t i = 0; i < PAGES; i++)
        *(pages[i] = alloc(page_bytes())) = 1;
    for (size_t i = 0; i < RESERVE_PAGES; i++)
        free_one(pages[i]);
    require(resident_pages(pages[0], stride()) == PAGES);
    free_one(pages[RESERVE_PAGES]);
    require(resident_pages(pages[0], stride()) == PAGES - RESERVE_PAGES / 2 - 1);
    require(resident_pages(pages[0], RESERVE_PAGES / 2 * page_bytes()) == RESERVE_PAGES / 2);
    arena_trim(&arena);
    require(resident_pages(pages[0], stride()) == PAGES - RESERVE_PAGES - 1);
    require(!arena_find_damage(&arena));
}

enum {
    OBJECTS = 8 * ROUND_COST,
};

static void *objects[OBJECTS];

/* Allocates a page for each object, and frees one object in `step`. It gives nothing back. */
static size_t free_pages(size_t count, size_t step)
{
    for (size_t i = 0; i < count; i++)
        objects[i] = alloc(page_bytes());
    for (size_t i = 0; i < count; i += step)
        arena_free(&arena, &objects[i], 1, 0);
    return count / step;
}

/* The pages are adjacent or scattered, in long ranges or in short ones. */
TEST_LOOP(a_round_is_bounded_and_reclaim_still_finishes, 2 * 2)
{
    size_t freed, rounds = 0;

    start_counting(_i / 2 ? PCPU_MAX_STRIDE : PAGES * page_bytes(), 1);
    freed = free_pages(OBJECTS, 1 + _i % 2);
    require(arena.reserve.due_pages == freed && !seen.calls);
    for (; arena_has_due_pages(&arena); rounds++) {
        size_t due = arena.reserve.due_pages;

        seen.calls = seen.pages = 0;
        arena_reclaim(&arena, 0);
        require(arena.reserve.due_pages < due);
        require(seen.calls <= ROUND_COST / CALL_COST && seen.pages <= 2 * ROUND_COST);
    }
    require(rounds > 1 && !arena.nr_empty_pop_pages && !arena_find_damage(&arena));
    require(arena_released_bytes(&arena) == page_offset(freed));
    require(_i % 2 || arena.nr_ranges == 1);
}

TEST(a_large_free_goes_on_until_its_own_size_has_gone_back)
{
    start_counting(PCPU_MAX_STRIDE, 1);
    free_pages(OBJECTS, 1);
    arena_reclaim(&arena, page_offset(OBJECTS / 2));
    require(arena_released_bytes(&arena) >= page_offset(OBJECTS / 2));
    require(arena_has_due_pages(&arena));
}

static size_t next_to_free = 1;

static void free_another_page(void *context, int index)
{
    (void)context, (void)index;
    require_msg(next_to_free < OBJECTS, "the trim has gone on until nothing was left to free");
    arena_free(&arena, &objects[next_to_free], 1, 0);
    next_to_free += 2;
}

static void let_another_thread_free(void)
{
    threads_run(1, free_another_page, NULL);
}

/* For each page that goes back, one more becomes empty. */
TEST(a_trim_returns_while_another_thread_frees)
{
    size_t freed = 300;

    start_counting(PCPU_MAX_STRIDE, 1);
    for (size_t i = 0; i < OBJECTS; i++)
        objects[i] = alloc(page_bytes());
    for (; next_to_free < 2 * freed; next_to_free += 2)
        arena_free(&arena, &objects[next_to_free], 1, 0);
    in_discard = let_another_thread_free;
    arena_trim(&arena);
    require(seen.pages >= freed && seen.pages <= freed + ROUND_COST / CALL_COST);
    require(!arena_find_damage(&arena));
}

static void reuse_one_page(void)
{
    for (int i = 0; i < 10; i++)
        arena_free(&arena, (void *[]){alloc_from(1, page_bytes(), 4)}, 1, 0);
}

TEST(a_page_that_is_reused_meanwhile_does_not_cancel_a_trim)
{
    start_counting(PCPU_MAX_STRIDE, SIZE_MAX);
    require(alloc_from(1, page_bytes(), 4));
    free_pages(2000, 2);
    in_discard = reuse_one_page;
    arena_trim(&arena);
    require(arena.nr_empty_pop_pages <= 1);
}

static char *newcomer;

static void alloc_once(void)
{
    in_discard = NULL;
    newcomer = alloc(8);
}

TEST(nothing_is_allocated_in_a_range_whose_pages_are_being_discarded)
{
    char *first;

    start_counting(PAGES * page_bytes(), 1);
    first = alloc(4);
    in_discard = alloc_once;
    free_one(first);
    require(newcomer && range_of(newcomer) != range_of(first) && !arena_find_damage(&arena));
}

TEST(a_refused_discard_is_tried_again_only_by_a_trim)
{
    start_counting(PAGES * page_bytes(), 1);
    refuses = true;
    free_pages(PAGES, 2);
    arena_reclaim_all(&arena);
    require(seen.calls && !arena_has_due_pages(&arena) && !arena_released_bytes(&arena));
    refuses = false;
    free_one(objects[1]);
    require(arena_released_bytes(&arena) == page_bytes());
    arena_trim(&arena);
    require(arena_released_bytes(&arena) == page_offset(PAGES / 2 + 1));
}

/* Returns the base of a new mapping of `pages`, which the arena keeps. */
static char *keep(size_t pages)
{
    struct extent extent = {page_bytes(), page_offset(pages), BASE_ALIGN, PLACE_APART};
    struct backing backing;
    struct mapping *mapping;

    require(backing_map(&backing, &config.layout.source, extent));
    mapping = (void *)backing.start;
    mapping->backing = backing;
    arena_keep(&arena, mapping, 0);
    return backing.base;
}

/* Each alone is within the reserve. Together they exceed it, and the older goes. */
TEST_LOOP(kept_mappings_and_empty_pages_share_the_reserve, 2)
{
    size_t older = RESERVE_PAGES - 2, newer = RESERVE_PAGES / 2;
    bool mapping_is_older = _i;
    char *object, *base = NULL;

    start(0, 0);
    object = alloc(page_offset(mapping_is_older ? newer : older));
    if (mapping_is_older)
        base = keep(older);
    arena_reclaim_all(&arena);
    require(!arena_released_bytes(&arena));
    free_one(object);
    if (!mapping_is_older)
        base = keep(newer);
    arena_reclaim_all(&arena);
    require(arena.nr_kept_pages == (mapping_is_older ? 0 : newer));
    require(arena.nr_empty_pop_pages == (mapping_is_older ? newer : 0));
    require(backing_has_base(base) == !mapping_is_older && !arena_find_damage(&arena));
}

TEST(a_long_kept_mapping_goes_back_a_round_at_a_time)
{
    size_t pages = (size_t)3 * ROUND_COST;
    struct mapping *rest;
    char *base;

    start(0, 0);
    base = keep(pages);
    arena_reclaim(&arena, 0);
    pages -= ROUND_COST;
    require(is_mapped(base + page_offset(pages - 1)) && !is_mapped(base + page_offset(pages)));
    rest = arena_take_kept(&arena, page_offset(pages), SIZE_MAX);
    require(rest && mapping_bytes(rest) == page_offset(pages) && !arena_has_due_pages(&arena));
    arena_keep(&arena, rest, 0);
    arena_trim(&arena);
    require(!is_mapped(base) && !arena.nr_kept_pages);
}
