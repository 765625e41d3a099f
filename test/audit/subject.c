#include "audit/subject.h"

#include <stdio.h>

static void *pool_create(const struct subject *subject, bool robust)
{
    return pcpu_pool_create(&(struct pcpu_pool_attr){
        .name = subject->name, .robust = robust, .nr_cpus = 64, .stride = 16 * page_bytes()});
}

static void *pool_alloc(const struct subject *subject)
{
    static const char value[8 * KIB] = "initial";

    return subject->with_value ? pcpu_pool_alloc_init(subject->allocator, subject->size, 0, value)
                               : pcpu_pool_alloc(subject->allocator, subject->size, 0);
}

static void pool_free(const struct subject *subject, void *object)
{
    (void)subject;
    pcpu_free(object);
}

static void *cache_create(const struct subject *subject, bool robust)
{
    return pcpu_cache_create_attr(
        &(struct pcpu_cache_attr){.name = subject->name, .size = subject->size, .robust = robust});
}

static void *cache_alloc(const struct subject *subject)
{
    return pcpu_cache_alloc(subject->allocator);
}

static void cache_free(const struct subject *subject, void *object)
{
    pcpu_cache_free(subject->allocator, object);
}

static void *bulk_alloc(const struct subject *subject)
{
    void *object;

    return pcpu_cache_alloc_bulk(subject->allocator, &object, 1) ? object : NULL;
}

static void bulk_free(const struct subject *subject, void *object)
{
    pcpu_cache_free_bulk(subject->allocator, &object, 1);
}

static void *heap_create(const struct subject *subject, bool robust)
{
    return pcpu_heap_create(&(struct pcpu_heap_attr){.name = subject->name, .robust = robust});
}

static void *heap_alloc(const struct subject *subject)
{
    return pcpu_heap_alloc(subject->allocator, subject->size);
}

static void heap_free(const struct subject *subject, void *object)
{
    (void)subject;
    pcpu_heap_free(object);
}

#define MAINTENANCE(noun, trim)                                  \
    static void noun##_check(const struct subject *subject)      \
    {                                                            \
        require(pcpu_##noun##_check(subject->allocator) == 0);   \
    }                                                            \
    static void noun##_trim(const struct subject *subject)       \
    {                                                            \
        pcpu_##noun##_##trim(subject->allocator);                \
    }                                                            \
    static void noun##_destroy(const struct subject *subject)    \
    {                                                            \
        require(pcpu_##noun##_destroy(subject->allocator) == 0); \
    }                                                            \
    struct noun##_maintenance

MAINTENANCE(pool, trim);
MAINTENANCE(cache, drain);
MAINTENANCE(heap, trim);

#define KIND(noun, calls)                                                             \
    {                                                                                 \
#noun, noun##_create, calls##_alloc, calls##_free, noun##_check, noun##_trim, \
            noun##_destroy                                                            \
    }

static const struct kind pool = KIND(pool, pool), cache = KIND(cache, cache),
                         cache_in_bulk = KIND(cache, bulk), heap = KIND(heap, heap);

static const struct subject subjects[SUBJECTS] = {
    {.kind = &pool, .size = 48},   {.kind = &pool, .size = 48, .with_value = true},
    {.kind = &pool, .size = 6000}, {.kind = &pool, .size = 6000, .with_value = true},
    {.kind = &cache, .size = 48},  {.kind = &cache_in_bulk, .size = 6000},
    {.kind = &heap, .size = 48},   {.kind = &heap, .size = 256 * KIB},
};

struct subject subject_create(int index, const char *name, bool robust)
{
    struct subject subject = subjects[index];

    pin(0); /* so that a freed object is the next to be allocated */
    subject.name = name;
    subject.allocator = subject.kind->create(&subject, robust);
    require(subject.allocator);
    return subject;
}

char *subject_alloc(const struct subject *subject)
{
    char *object = subject->kind->alloc(subject);

    require(object);
    return object;
}

void act_free(const struct subject *subject, void *object)
{
    subject->kind->free(subject, object);
}

void act_check(const struct subject *subject, void *object)
{
    (void)object;
    subject->kind->check(subject);
}

void act_trim(const struct subject *subject, void *object)
{
    (void)object;
    subject->kind->trim(subject);
}

void act_destroy(const struct subject *subject, void *object)
{
    (void)object;
    subject->kind->destroy(subject);
}

/* Pushes the freed object out of the quarantine, and allocates until it is given out again. */
void act_reuse(const struct subject *subject, void *object)
{
    for (size_t i = 0; i <= 4096 && i * subject->size <= 4 * MIB; i++)
        act_free(subject, subject_alloc(subject));
    for (int i = 0; i < 1000 && subject_alloc(subject) != object; i++)
        ;
}

struct attempt {
    const struct subject *subject;
    action *act;
    void *object;
};

static void attempt(void *context)
{
    const struct attempt *attempt = context;

    attempt->act(attempt->subject, attempt->object);
}

void expect_fault(const struct subject *subject, action *act, void *object, const char *fault,
                  const void *address)
{
    char at[32] = "0x*";

    if (address)
        (void)snprintf(at, sizeof(at), "%p", address);
    expect_abort(attempt, &(struct attempt){subject, act, object}, "pcpu: %s at %s in %s \"%s\"",
                 fault, at, subject->kind->noun, subject->name);
}

void expect_detection(const struct subject *subject, void *object, const char *fault,
                      const void *address)
{
    expect_fault(subject, act_check, object, fault, address);
    expect_fault(subject, act_trim, object, fault, address);
    expect_fault(subject, act_destroy, object, fault, address);
    if (!subject->with_value) /* After fork(), a range with a template may not be reused. */
        expect_fault(subject, act_reuse, object, fault, address);
}

__attribute__((no_sanitize("address"))) void scribble(void *address)
{
    *(volatile char *)address ^= 0x10;
}
