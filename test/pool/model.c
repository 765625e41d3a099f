#include "model.h"

enum {
    PHASE_STEPS = 1500, /* of growing, and then of shrinking */
    LARGEST_PAGES = 12,
    BULK = 8,
};

struct pcpu_pool *model_pool(enum pcpu_populate policy)
{
    return POOL(.nr_cpus = MODEL_CPUS, .stride = MODEL_STRIDE_PAGES * page_bytes(),
                .populate = policy, .reserve_bytes = 16 * page_bytes());
}

/* Mostly a few small sizes, so that size and value classes are used again. */
static size_t pick_size(struct rng *rng)
{
    static const size_t common[] = {4, 8, 12, 24, 64, 256, 320};
    size_t kind = rng_below(rng, 100);

    if (kind < 60)
        return common[rng_below(rng, COUNT_OF(common))];
    return rng_between(rng, 1, kind < 92 ? 300 : kind < 98 ? 3000 : LARGEST_PAGES * page_bytes());
}

static size_t pick_align(struct rng *rng)
{
    size_t align = (size_t)1 << rng_below(rng, rng_below(rng, 8) ? 7 : 13);

    return rng_below(rng, 2) ? 0 : align;
}

static void fill_at_random(struct rng *rng, char *bytes, size_t size)
{
    uint64_t word = rng_next(rng);

    for (size_t i = 0; i < size; i++)
        bytes[i] = (char)((word >> i % 8 * 8) + i / 8);
}

/* Zeros, one of a few values that repeat, one of those with a single byte changed, or a new one. */
static char *pick_value(struct rng *rng, size_t size)
{
    size_t kind = rng_below(rng, 10);
    char *value = kind < 3 ? NULL : malloc(size);

    if (value && kind < 9)
        memset(value, (int)rng_below(rng, 3), size);
    if (value && kind == 8)
        value[rng_below(rng, size)] = 9;
    if (value && kind == 9)
        fill_at_random(rng, value, size);
    return value;
}

static void verify_record(const struct record *record)
{
    require(pcpu_size(record->object) == (record->size + 3) / 4 * 4);
    for (int cpu = 0; cpu < MODEL_CPUS; cpu++)
        require_msg(!memcmp(pcpu_peek(record->object, cpu), record->copies + cpu * record->size,
                            record->size),
                    "%zu bytes at %p are wrong on CPU %d", record->size, (void *)record->object,
                    cpu);
}

static void admit(struct model *model, void *object, size_t size, size_t align, const char *value)
{
    struct record *record = &model->records[model->count++];
    size_t bytes = (size + 3) / 4 * 4;

    if (!align)
        align = bytes % 16 == 0 ? 16 : bytes % 8 == 0 ? 8 : 4;
    require((uintptr_t)object % align == 0 && (uintptr_t)object % 4 == 0);
    *record = (struct record){object, size, calloc(MODEL_CPUS, size)};
    require(record->copies);
    for (int cpu = 0; value && cpu < MODEL_CPUS; cpu++)
        memcpy(record->copies + cpu * size, value, size);
    verify_record(record);
    model->allocations++;
}

static void step_alloc(struct model *model)
{
    size_t size = pick_size(&model->rng), align = pick_align(&model->rng);
    size_t count = rng_between(&model->rng, 1, BULK);
    char *value = pick_value(&model->rng, size);
    void *objects[BULK];

    if (rng_below(&model->rng, 12) == 0) {
        require(pcpu_pool_alloc_bulk(model->pool, size, align, value, objects, count) == count);
    } else {
        count = 1;
        objects[0] = object_create(model->pool, size, align, value);
    }
    for (size_t i = 0; i < count; i++)
        admit(model, objects[i], size, align, value);
    free(value);
}

/* Higher CPUs come into use later, and so meet objects that were made while they were inactive. */
static void step_write(struct model *model)
{
    struct record *record = &model->records[rng_below(&model->rng, model->count)];
    size_t in_use = model->steps / 400 + 1;
    int cpu = (int)rng_below(&model->rng, in_use < MODEL_CPUS ? in_use : MODEL_CPUS - 1);
    size_t from = rng_below(&model->rng, 2) ? 0 : rng_below(&model->rng, record->size);
    size_t bytes = rng_between(&model->rng, 1, record->size - from);
    char *expected = record->copies + cpu * record->size + from;

    fill_at_random(&model->rng, expected, bytes);
    if (!rng_below(&model->rng, 4)) /* KSM may swap in the zero page for a page of these. */
        memset(expected, 0, bytes);
    memcpy(pcpu_ptr(record->object, cpu) + from, expected, bytes);
}

static void free_record(struct model *model, size_t index)
{
    struct record *record = &model->records[index];

    verify_record(record);
    pcpu_free(record->object);
    free(record->copies);
    *record = model->records[--model->count];
}

void model_run(struct model *model, size_t steps)
{
    for (; steps; steps--) {
        size_t percent_allocs = model->steps++ / PHASE_STEPS % 2 ? 15 : 40;
        size_t choice = rng_below(&model->rng, 100);

        if (!model->count || (choice < percent_allocs && model->count + BULK <= MODEL_OBJECTS))
            step_alloc(model);
        else if (choice < 65)
            free_record(model, rng_below(&model->rng, model->count));
        else if (rng_below(&model->rng, 200))
            step_write(model);
        else
            pcpu_pool_trim(model->pool);
    }
}

void model_verify(struct model *model)
{
    struct record sorted[MODEL_OBJECTS];

    memcpy(sorted, model->records, sizeof(sorted));
    qsort(sorted, model->count, sizeof(*sorted), by_address);
    for (size_t i = 0; i < model->count; i++) {
        verify_record(&sorted[i]);
        require(!i || sorted[i - 1].object + sorted[i - 1].size <= sorted[i].object);
    }
}

void model_free_some(struct model *model, size_t count)
{
    while (count--)
        free_record(model, rng_below(&model->rng, model->count));
}

void model_free_all(struct model *model)
{
    model_free_some(model, model->count);
}
