/* Allocation past the fast path: the class, the range, and the object's initial value. */
#include "pool/pool.h"

#include "base/bytes.h"
#include "pool/populate.h"
#include "pool/reset.h"
#include "pool/template.h"
#include "range/pages.h"

#include <pcpu/object.h>

#define MAX_RUNS 32

/*
 * A refill from the bitmaps covers about a page, over which each CPU's TLB miss is spread. With few
 * CPUs active it can afford more, so threads that fill one pool meet less often at its lock.
 */
#define REFILL_BYTES (4 * KIB)
#define FEW_CPUS_REFILL_BYTES (16 * KIB)
#define MIN_REFILL_OBJECTS 8

static size_t request_bytes(const struct request *request)
{
    return request->units * UNIT_BYTES;
}

static size_t refill_objects(struct pcpu_pool *pool, const struct request *request)
{
    size_t bytes = pool_has_many_cpus(pool) ? REFILL_BYTES : FEW_CPUS_REFILL_BYTES;

    return max_size(bytes / (request->spacing * UNIT_BYTES), MIN_REFILL_OBJECTS);
}

/* Batches */

/*
 * Freed objects may lie anywhere among the live ones. They share cache lines and pages, which makes
 * a batch reset fast, only once they are about a fifth of all objects. So the waiting array is used
 * when it has that many, or a whole batch.
 */
static size_t take_waiting(struct pcpu_pool *pool, unsigned class, const struct request *request,
                           void **entries, size_t count)
{
    size_t fifth =
        arrays_share_of_objects(&pool->allocator.arrays, class, class + POOL_CLASSES) / 5;

    return allocator_take_cached(
        &pool->allocator, class + POOL_CLASSES,
        min_size(max_size(fifth, refill_objects(pool, request) / 2), count), entries, count);
}

/* Whether no fast path would ever ask an array for an object of this alignment. */
static bool is_widely_aligned(const struct request *request)
{
    return request->align * UNIT_BYTES > SMALL_BYTES && request->spacing != request->units;
}

static bool has_value_class(const struct pool_request *call)
{
    return call->size <= SMALL_BYTES && !call->has_red_zone && !(call->size % UNIT_BYTES) &&
           !is_widely_aligned(&call->request);
}

/*
 * Says where objects on the run's pages go when they are freed. One that is widely aligned may have
 * its page to itself, and would keep that occupied in an array that its successors never look at.
 */
static void set_routes(const struct pool_request *call, struct range *range, size_t from, size_t to)
{
    uint8_t route = ROUTE_BY_SIZE;

    if (is_widely_aligned(&call->request))
        route = ROUTE_DIRECT;
    else if (call->repeat && range_has_template(range) && has_value_class(call))
        route = (uint8_t)class_of_value(call->value, call->size);
    if (route && !load_relaxed(&header_of(range)->has_routes))
        store_relaxed(&header_of(range)->has_routes, true);
    for (; load_relaxed(&header_of(range)->has_routes) && from < to;
         from = page_piece_end(from, to))
        store_relaxed(header_route(range, from), route);
}

/* Writes out a run's entries, and returns the end of what it wrote. */
static void **write_entries(const struct pool_request *call, unsigned class, struct run run,
                            void **entries)
{
    const struct request *request = &call->request;
    size_t from = offset_of(run.first), to = from + request_extent(request, run.count) * UNIT_BYTES;
    enum entry_state state = ENTRY_READY;

    set_routes(call, range_of(run.first), from, to);
    if (pages_are_dirty(range_of(run.first), from, to))
        state = class_can_wait(class) ? ENTRY_USED : ENTRY_UNKNOWN;
    return run_expand(run, request->spacing * UNIT_BYTES, state, entries);
}

static size_t take_anonymous(struct pcpu_pool *pool, unsigned class,
                             const struct pool_request *call, void **entries, size_t count)
{
    struct run runs[MAX_RUNS];
    size_t nr_runs =
        arena_alloc(&pool->allocator.arena, LISTS_ANONYMOUS, &call->request, count, runs, MAX_RUNS);
    void **end = entries;

    for (size_t i = 0; i < nr_runs; i++)
        end = write_entries(call, class, runs[i], end);
    return (size_t)(end - entries);
}

static size_t take_templated(struct pcpu_pool *pool, unsigned class, struct pool_request *call,
                             void **entries, size_t count)
{
    struct run run = values_alloc(pool, call, count);

    if (run.count)
        write_entries(call, class, run, entries);
    return run.count;
}

/* An object from a range of the other kind must not reach the array, so only one is taken there. */
static size_t take_from_ranges(struct pcpu_pool *pool, unsigned class, struct pool_request *call,
                               void **entries, size_t count)
{
    bool any_range = call->request.effort == EFFORT_ANY_RANGE;

    if (call->request.lists == LISTS_ANONYMOUS) {
        count = take_anonymous(pool, class, call, entries, count);
        return count || !any_range ? count : take_templated(pool, class, call, entries, 1);
    }
    count = take_templated(pool, class, call, entries, count);
    any_range |= load_relaxed(&pool->values.lacks_templates);
    return count || !any_range ? count : take_anonymous(pool, class, call, entries, 1);
}

size_t pool_alloc_batch(struct allocator *allocator, unsigned class, struct request *request,
                        void **entries, size_t count)
{
    struct pool_request *call = container_of(request, struct pool_request, request);
    struct pcpu_pool *pool = pool_of_allocator(allocator);
    bool refills = class != CLASS_DIRECT && count > 1;
    size_t taken = refills ? take_waiting(pool, class, request, entries, count) : 0;

    if (!taken) {
        if (refills)
            count = packs_closely(request_bytes(request), request->align * UNIT_BYTES)
                        ? min_size(count, refill_objects(pool, request))
                        : 1;
        taken = take_from_ranges(pool, class, call, entries, count);
    }
    /* The audit has to see each object's poison before its reset. */
    if (refills && taken > 1 && !audit_is_on(&allocator->audit))
        reset_batch(entries, taken, bytes_of_class(class));
    if (taken)
        arena_note_size(&allocator->arena, align_up(call->size, UNIT_BYTES));
    return taken;
}

/* One object */

bool pool_check_request(const struct pcpu_pool *pool, size_t size, size_t align)
{
    if (pool_is_inherited(pool))
        return fail_null(EPERM);
    if (!size || (align && (!is_power_of_two(align) || align > os_page_bytes)))
        return fail_null(EINVAL);
    return size <= allocator_layout(&pool->allocator)->usable_bytes || fail_null(E2BIG);
}

/* Returns false, with errno, if the arguments are bad or this process may not allocate. */
static bool request_init(struct pool_request *call, const struct pcpu_pool *pool, size_t size,
                         size_t align, const void *value)
{
    size_t bytes = align_up(size, UNIT_BYTES), zone;
    enum pcpu_populate populate = pool->attr.populate;
    bool templated;

    if (!pool_check_request(pool, size, align))
        return false;
    align = align ? max_size(align, UNIT_BYTES) : natural_align(bytes);
    zone = audit_red_zone(&pool->allocator.audit, bytes,
                          allocator_layout(&pool->allocator)->usable_bytes);
    if (zone) /* The padding up to the next object is part of it. */
        bytes = align_up(bytes + zone, min_size(align, SMALL_BYTES));
    if (value && bytes_equal(value, NULL, size))
        value = NULL;
    templated = populate == PCPU_POPULATE_COW_INIT || (populate == PCPU_POPULATE_AUTO && value);
    *call = (struct pool_request){
        .request = {.units = bytes / UNIT_BYTES,
                    .align = align / UNIT_BYTES,
                    .spacing = align_up(bytes, align) / UNIT_BYTES,
                    .lists = templated ? LISTS_TEMPLATED : LISTS_ANONYMOUS},
        .value = value,
        .size = size,
        .has_red_zone = zone,
    };
    return true;
}

/*
 * With many CPUs active, an object of several pages is reset by dropping the copies of its whole
 * pages. So it starts on a page, and has all of its last page until the reset is done. A pool with
 * a fixed capacity does not spend space on that.
 */
static void round_to_pages(struct pcpu_pool *pool, struct request *request)
{
    size_t page_units = os_page_bytes / UNIT_BYTES;

    if (request->units < DISCARD_RESET_PAGES * page_units || pool->attr.max_ranges ||
        !pool_has_many_cpus(pool))
        return;
    request->units = request->spacing = align_up(request->units, page_units);
    request->align = page_units;
}

/* `class` is what the fast path has chosen, or CLASS_DIRECT. */
static unsigned choose_class(struct pcpu_pool *pool, struct pool_request *call, unsigned class)
{
    const struct request *request = &call->request;
    struct tally *tally;

    if (request->lists == LISTS_ANONYMOUS)
        return is_widely_aligned(request) ? CLASS_DIRECT
                                          : pool_class_of_bytes(pool, request_bytes(request));
    if (call->size < UNIT_BYTES)
        return CLASS_DIRECT;
    tally = values_tally(&pool->values, class_of_value(call->value, call->size));
    if (class ? class < CLASS_MIXED : values_count_use(tally, call->value, call->size))
        call->repeat = tally;
    if (!has_value_class(call))
        return CLASS_DIRECT;
    return call->repeat ? class_of_value(call->value, call->size)
                        : class_of_mixed_value(call->size);
}

/* Whether every copy of part of an object reads as `value` once it has been reset. */
static bool resets_to(const struct range *range, size_t from, const char *value, size_t bytes)
{
    if (!range_has_template(range))
        return !value;
    return template_is_trusted(range, from + bytes) &&
           bytes_equal(template_view(range) + from, value, bytes);
}

/* The arena may have a better place than a frozen template that has another value. */
static bool entry_fits(const void *entry, unsigned class, const struct pool_request *call)
{
    const char *object = entry_object(entry);
    const struct range *range = range_of(object);

    if ((uintptr_t)object & (call->request.align * UNIT_BYTES - 1) ||
        (!bytes_of_class(class) && arena_object_bytes(object) != request_bytes(&call->request)))
        return false;
    return !range_has_template(range) || template_is_writable(range, offset_of(object)) ||
           resets_to(range, offset_of(object), call->value, call->size);
}

static void reset_part(struct range *range, enum entry_state state, size_t from, size_t to)
{
    if (state == ENTRY_USED && from < to)
        reset_alone(range_base(range) + from, to - from);
    for (struct bits_run piece = {.to = from};
         state == ENTRY_UNKNOWN && pages_next_dirty(range, to, &piece);)
        reset_alone(range_base(range) + piece.from, piece.to - piece.from);
}

/*
 * Turns an entry into an object that has its initial value. Page by page, that takes a reset where
 * the range has the value already, and otherwise stores.
 */
static void *entry_finish(struct pcpu_pool *pool, const void *entry,
                          const struct pool_request *call)
{
    char *object = entry_object(entry);
    struct range *range = range_of(object);
    size_t bytes = request_bytes(&call->request), start = offset_of(object), done = start;
    size_t value_end = call->value || range_has_template(range) ? start + call->size : start;

    debug_assert(arena_object_bytes(object) == bytes);
    audit_alloc(&pool->allocator.audit, object, bytes);
    for (size_t from = start, to; from < value_end; from = to) {
        const char *value = call->value ? (const char *)call->value + (from - start) : NULL;

        to = page_piece_end(from, value_end);
        if (resets_to(range, from, value, to - from))
            continue;
        /* pcpu_peek() looks at one page, so either all of the value is in the template or none. */
        if (!range_has_template(range) || !template_is_writable(range, from)) {
            populate_everywhere(range, start, call->value, call->size);
            done = value_end;
            break;
        }
        reset_part(range, entry_state(entry), done, from);
        template_rewrite(range, from, value, to - from);
        done = to;
    }
    reset_part(range, entry_state(entry), done, start + bytes);
    audit_hand_over(&pool->allocator.audit, object, call->size, bytes);
    if (!call->has_red_zone &&
        bytes != align_up(call->size, UNIT_BYTES)) /* This undoes round_to_pages(). */
        arena_resize(&pool->allocator.arena, object, bytes, align_up(call->size, UNIT_BYTES));
    return probe_result(&pool->allocator, object, align_up(call->size, UNIT_BYTES));
}

void *pool_alloc_slow(struct pcpu_pool *pool, size_t size, size_t align, const void *value,
                      void *entry, unsigned class)
{
    struct allocator *allocator = &pool->allocator;
    struct pool_request call;

    if (pool == &default_pool)
        pool_or_default(NULL);
    if (!request_init(&call, pool, size, align, value))
        return probe_result(allocator, NULL, size);
    if (unlikely(pool->backend))
        return pool->backend->alloc(pool, size, align, call.value);
    if (!entry) {
        class = choose_class(pool, &call, class);
        if (class == CLASS_DIRECT)
            round_to_pages(pool, &call.request);
        entry = allocator_alloc(allocator, class, &call.request);
    }
    if (entry && class != CLASS_DIRECT && !entry_fits(entry, class, &call))
        entry = allocator_replace(allocator, class, entry, &call.request);
    return entry ? entry_finish(pool, entry, &call) : probe_result(allocator, NULL, size);
}

static size_t alloc_bulk_from_backend(struct pcpu_pool *pool, size_t size, size_t align,
                                      const void *value, void **ptrs, size_t count)
{
    for (size_t done = 0; done < count; done++)
        if (!(ptrs[done] = pool->backend->alloc(pool, size, align, value))) {
            pcpu_free_bulk(ptrs, done);
            return 0;
        }
    return count;
}

size_t pcpu_pool_alloc_bulk(struct pcpu_pool *pool, size_t size, size_t align, const void *value,
                            void **ptrs, size_t count)
{
    struct pool_request call;

    pool = pool_or_default(pool);
    if (count && !ptrs)
        return (size_t)fail_null(EINVAL);
    if (!request_init(&call, pool, size, align, value))
        return (size_t)probe_result(&pool->allocator, NULL, size);
    if (pool->backend)
        return alloc_bulk_from_backend(pool, size, align, call.value, ptrs, count);
    if (call.request.lists == LISTS_TEMPLATED && size >= UNIT_BYTES &&
        count * size >= os_page_bytes / 4)
        call.repeat = values_tally(&pool->values, class_of_value(call.value, size));
    round_to_pages(pool, &call.request);
    if (!allocator_alloc_bulk(&pool->allocator, CLASS_DIRECT, &call.request, ptrs, count))
        return (size_t)probe_result(&pool->allocator, NULL, size);
    for (size_t i = 0; i < count; i++)
        ptrs[i] = entry_finish(pool, ptrs[i], &call);
    return count;
}
