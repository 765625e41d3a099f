/* An arena with no allocator above it: which range serves, its limits, and what it gives back. */
#include "arena/arena.h"
#include "support/support.h"

#include <unistd.h>

enum {
    UNIT_SHIFT = 2,
    PAGES = 32,
    RESERVE_PAGES = 8,
};

static struct chunk_lists lists[LISTS_WITH_TEMPLATES];
static struct arena arena;

static size_t stride(void)
{
    return PAGES * page_bytes();
}

static void start(size_t max_ranges, size_t max_bytes)
{
    static const struct label label = {"arena", "tested"};

    struct arena_config config = {
        .layout = {.stride = stride(),
                   .usable_bytes = stride(),
                   .nr_cpus = 2,
                   .unit_shift = UNIT_SHIFT},
        .lists = lists,
        .nr_lists = COUNT_OF(lists),
        .templates = true,
        .max_ranges = max_ranges,
        .max_bytes = max_bytes,
        .reserve_bytes = RESERVE_PAGES * page_bytes(),
        .granule_shift = UNIT_SHIFT,
    };

    arena_init(&arena, &config, &label);
}

static char *alloc_from(unsigned kind, size_t bytes, size_t align)
{
    struct request request = {.units = bytes >> UNIT_SHIFT,
                              .align = align >> UNIT_SHIFT,
                              .spacing = align_up(bytes, align) >> UNIT_SHIFT,
                              .lists = kind};
    struct run run = {NULL, 0};
    struct section section;

    arena_block_reclaim(&arena, &request, &section);
    while (!arena_alloc(&arena, kind, &request, 1, &run, 1) && arena_grow(&arena, &request))
        ;
    arena_unblock_reclaim(&request, &section);
    return run.first;
}

static void free_many(void *const *objects, size_t count, size_t bytes)
{
    arena_free(&arena, objects, count, bytes);
    arena_reclaim(&arena);
}

static char *alloc(size_t bytes)
{
    char *object = alloc_from(0, bytes, 4);

    require(object);
    return object;
}

static void free_one(void *object)
{
    free_many(&object, 1, 0);
}

TEST(crowded_ranges_are_filled_first)
{
    char *crowded, *sparse, *filler;

    start(0, 0);
    crowded = alloc(stride() - 64);
    sparse = alloc(128);
    filler = alloc(stride() - 128);
    require(arena.nr_ranges == 2);
    free_one(filler);
    require(range_of(alloc(32)) == range_of(crowded));
    require(range_of(alloc(64)) == range_of(sparse));
    require(arena_check(&arena));
}

/* More ranges than a quick search tries, all with the same longest run, and one that is aligned. */
TEST_LOOP(room_is_found_before_the_arena_grows, 20)
{
    char *holes[20];

    start(0, 0);
    for (size_t i = 0; i < COUNT_OF(holes); i++) {
        size_t lead = i == (size_t)_i ? 256 : 260;

        alloc(lead);
        holes[i] = alloc(256);
        alloc(stride() - lead - 256);
    }
    free_many((void **)holes, COUNT_OF(holes), 256);
    require(alloc_from(0, 256, 256) == holes[_i]);
    require(arena.nr_ranges == COUNT_OF(holes) && arena_check(&arena));
}

TEST(at_the_limit_an_empty_range_of_another_kind_gives_way)
{
    char *object;

    start(1, 0);
    object = alloc(4);
    require_error(alloc_from(1, 4, 4), NULL, ENOMEM);
    free_one(object);
    require(alloc_from(1, 4, 4) && arena.nr_ranges == 1 && arena_check(&arena));
}

TEST(a_byte_limit_covers_objects_growth_and_charges)
{
    char *object;

    start(0, 1000);
    object = alloc(400);
    require(arena_charge(&arena, 500));
    require_error(alloc_from(0, 104, 4), NULL, ENOMEM);
    require_error(arena_charge(&arena, 101), false, ENOMEM);
    require(!arena_resize(&arena, object, 400, 504) && arena_resize(&arena, object, 400, 500));
    arena_uncharge(&arena, 500);
    require(arena_resize(&arena, object, 500, 100) && arena_object_bytes(object) == 100);
    require(alloc(900) == object + 100 && !arena_resize(&arena, object, 100, 104));
    require(arena_check(&arena));
}

/* Rising and falling series, of one size and of several, within ranges and across them. */
TEST(objects_come_back_in_any_order)
{
    static void *objects[3000];
    struct rng rng = rng_start(0);

    start(0, 0);
    for (int round = 0; round < 24; round++) {
        size_t bytes = round % 2 ? 0 : 4 * rng_between(&rng, 1, 80), live = 0;

        for (size_t i = 0; i < COUNT_OF(objects); i++) {
            size_t size = bytes ? bytes : 60 + 4 * rng_below(&rng, 2);
            size_t slot = round % 3 == 1 ? COUNT_OF(objects) - 1 - i : i;

            objects[slot] = alloc_from(0, size, round % 4 < 2 ? 4 : 64);
            live += size;
        }
        if (round % 3 == 2)
            rng_shuffle(&rng, objects, COUNT_OF(objects));
        for (size_t done = 0, count; done < COUNT_OF(objects); done += count) {
            count = min_size(rng_between(&rng, 1, 300), COUNT_OF(objects) - done);
            for (size_t i = 0; i < count; i++)
                live -= arena_object_bytes(objects[done + i]);
            free_many(objects + done, count, bytes);
            require(arena.used_bytes == live && arena.nr_empty_pop_pages <= RESERVE_PAGES);
            require(arena_check(&arena));
        }
        require(!live && !arena.nr_occupied_pages);
    }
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
    require(arena_check(&arena));
}

static void trim_or_clear(void *clear, int index)
{
    (void)index;
    (clear ? arena_clear : arena_trim)(&arena);
}

static bool is_isolated(const struct range *range)
{
    bool isolated;

    lock_acquire(&arena.lock, LOCK_ARENA);
    isolated = links_of(range)->isolated;
    lock_release(&arena.lock, LOCK_ARENA);
    return isolated;
}

TEST_LOOP(a_range_stays_mapped_while_a_walk_is_at_it, 2)
{
    struct threads *other;
    struct range *range;
    char *object;

    start(0, 0);
    object = alloc(4);
    range = arena_walk(&arena, NULL);
    free_one(object);
    other = threads_start(1, trim_or_clear, _i ? &arena : NULL);
    while (is_mapped(object) && !is_isolated(range))
        usleep(100);
    usleep(20000);
    require(range == range_of(object) && is_mapped(object));
    require(!arena_walk(&arena, range));
    threads_join(other);
    require(!is_mapped(object) && !arena.nr_ranges);
}

static void free_twice(void *object)
{
    free_many((void *[]){object, object}, 2, 8);
}

TEST(freeing_an_object_twice_aborts)
{
    char *object;

    start(0, 0);
    object = alloc(8);
    expect_abort(free_twice, object, "*double free*%p*\"tested\"", (void *)object);
}
