/* The batches of tokens, and the fence as the arrays see it. */
#include "fixture.h"

#include "cpu/cpu.h"

struct fixture fixture = {
    .classes = {[SMALL] = {.capacity = SMALL_CAPACITY}, [LARGE] = {.capacity = LARGE_CAPACITY}},
    .mutex = PTHREAD_MUTEX_INITIALIZER,
};

bool __real_os_fence(void);
bool __wrap_os_fence(void);

bool __wrap_os_fence(void)
{
    require_msg(!fixture.allocator.arrays.open_slots,
                "a sequence that the fence restarts would run again");
    fixture.fences++;
    if (fixture.refuse_fence)
        errno = EPERM;
    return !fixture.refuse_fence && __real_os_fence();
}

bool __real_array_open(struct arrays *arrays, unsigned class, size_t *held);
bool __wrap_array_open(struct arrays *arrays, unsigned class, size_t *held);

bool __wrap_array_open(struct arrays *arrays, unsigned class, size_t *held)
{
    bool open = __real_array_open(arrays, class, held);

    if (open && fixture.on_open)
        fixture.on_open();
    return open;
}

uint64_t __real_os_clock_ms(clockid_t clock);
uint64_t __wrap_os_clock_ms(clockid_t clock);

uint64_t __wrap_os_clock_ms(clockid_t clock)
{
    if (!load_relaxed(&fixture.clock_ms))
        return __real_os_clock_ms(clock);
    if (fixture.on_clock)
        fixture.on_clock(clock);
    add_relaxed(&fixture.clock_reads, 1);
    return load_relaxed(&fixture.clock_ms);
}

unsigned __real_array_own_id(const struct arrays *arrays);
unsigned __wrap_array_own_id(const struct arrays *arrays);

unsigned __wrap_array_own_id(const struct arrays *arrays)
{
    return fixture.own_id ? fixture.own_id() : __real_array_own_id(arrays);
}

static size_t alloc_tokens(struct allocator *allocator, unsigned class, struct request *request,
                           void **objects, size_t count)
{
    require(allocator == &fixture.allocator && count);
    request->over_limit = true; /* So the real arena never maps a range. */
    pthread_mutex_lock(&fixture.mutex);
    fixture.refills++;
    count = min_size(count, fixture.nr_free);
    for (size_t i = 0; i < count; i++) {
        struct token *token = objects[i] = fixture.free_tokens[--fixture.nr_free];

        token->out = true;
        token->class = class;
    }
    pthread_mutex_unlock(&fixture.mutex);
    if (count && fixture.on_refill)
        fixture.on_refill();
    return count;
}

static void free_tokens(struct allocator *allocator, unsigned class, void *const *objects,
                        size_t count)
{
    require(allocator == &fixture.allocator && count);
    if (fixture.on_flush)
        fixture.on_flush();
    pthread_mutex_lock(&fixture.mutex);
    fixture.flushes++;
    for (size_t i = 0; i < count; i++) {
        struct token *token = objects[i];

        require_msg(token->out, "an object went back twice");
        require_msg(!load_relaxed(&token->held), "a live object went back");
        require(token->class == class);
        token->out = false;
        fixture.free_tokens[fixture.nr_free++] = token;
    }
    pthread_mutex_unlock(&fixture.mutex);
}

void fixture_start(size_t tokens, bool by_cpu)
{
    static const struct allocator_type type = {
        .kind = "fixture", .alloc_batch = alloc_tokens, .free_batch = free_tokens};
    struct allocator_config config = {
        .type = &type,
        .classes = fixture.classes,
        .nr_classes = CLASSES,
        .by_cpu = by_cpu,
        .arena = {.lists = &fixture.lists, .nr_lists = 1, .reserve_bytes = page_bytes()},
    };

    cpu_init();
    fixture.total = tokens;
    fixture.tokens = calloc(tokens, sizeof(*fixture.tokens));
    fixture.free_tokens = calloc(tokens, sizeof(*fixture.free_tokens));
    require(fixture.tokens && fixture.free_tokens);
    while (fixture.nr_free < tokens) {
        fixture.free_tokens[fixture.nr_free] = &fixture.tokens[fixture.nr_free];
        fixture.nr_free++;
    }
    allocator_init(&fixture.allocator, &config);
    fixture.allocator.arena.nr_occupied_pages = fixture.worth_draining;
}

void fixture_finish(void)
{
    require(arrays_check(&fixture.allocator.arrays));
    require(allocator_drain(&fixture.allocator));
    require_msg(fixture.nr_free == fixture.total, "%zu objects are lost",
                fixture.total - fixture.nr_free);
    require(!fixture.allocator.arrays.outstanding && !fixture.allocator.arrays.batches_in_flight);
    for (unsigned class = 0; class < CLASSES; ++class) {
        struct array_counts counts = fixture_counts(class);

        require(counts.allocs == counts.frees && !counts.cached);
    }
    arrays_destroy(&fixture.allocator.arrays);
}

void fixture_hold(void *object, unsigned class)
{
    struct token *token = object;

    require_msg(!__atomic_exchange_n(&token->held, true, __ATOMIC_RELAXED),
                "an object was handed out twice");
    require_msg(token->out, "an object was handed out and is in the arena too");
    require(token->class == class);
    token->uses++;
}

void fixture_release(void *object)
{
    store_relaxed(&((struct token *)object)->held, false);
}

void *fixture_alloc(unsigned class)
{
    void *object = allocator_alloc(&fixture.allocator, class, &(struct request){0});

    if (object)
        fixture_hold(object, class);
    return object;
}

void fixture_free(unsigned class, void *object)
{
    fixture_release(object);
    allocator_free(&fixture.allocator, class, object);
}

bool fixture_alloc_bulk(unsigned class, void **objects, size_t count)
{
    if (!allocator_alloc_bulk(&fixture.allocator, class, &(struct request){0}, objects, count))
        return false;
    for (size_t i = 0; i < count; i++)
        fixture_hold(objects[i], class);
    return true;
}

void fixture_free_bulk(unsigned class, void **objects, size_t count)
{
    for (size_t i = 0; i < count; i++)
        fixture_release(objects[i]);
    allocator_free_bulk(&fixture.allocator, class, objects, count);
}

bool fixture_prefill(unsigned class, size_t count)
{
    return allocator_prefill(&fixture.allocator, class, &(struct request){0}, count);
}
