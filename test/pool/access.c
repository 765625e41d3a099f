/* Where objects and their copies lie, and the accessors that reach them. */
#include "pools.h"

TEST_LOOP(copies_lie_a_stride_apart, 3)
{
    size_t stride = (size_t[]){page_bytes(), PCPU_DEFAULT_STRIDE, PCPU_MAX_STRIDE}[_i];
    int cpus = (int[]){PCPU_MAX_CPUS, 512, 1}[_i];
    struct pcpu_pool *pool = POOL(.nr_cpus = cpus, .stride = stride);
    char *object = object_create(pool, 100, 0, NULL);
    char *last = pcpu_ptr(object, cpus - 1);

    require((uintptr_t)last == (uintptr_t)object + (size_t)(cpus - 1) * stride);
    require(pcpu_ptr_stride(object, cpus - 1, stride) == last);
    require(pcpu_ptr(object + 99, cpus - 1) == last + 99);
    last[99] = 1;
    require(pcpu_peek(object, cpus - 1)[99] == 1);
    require_everywhere(object, cpus - 1, NULL, 100);
    pcpu_free(object);
    pool_finish(pool);
}

TEST(an_object_takes_its_own_size_and_no_more)
{
    struct pcpu_pool *pool = POOL(.nr_cpus = 2);
    size_t count = 10 * page_bytes() / 12;

    for (size_t i = 0; i < count; i++)
        require(pcpu_size(object_create(pool, 9 + i % 4, 0, NULL)) == 12);
    pcpu_pool_trim(pool);
    require(pool_stats(pool).used_bytes == 12 * count);
    require(pool_stats(pool).occupied_pages <= 11);
    pool_finish(pool);
}

TEST(every_alignment_is_met_by_recycled_objects_too)
{
    for (size_t align = 1; align <= page_bytes(); align *= 2) {
        void *objects[20];

        for (size_t i = 0; i < COUNT_OF(objects); i++) {
            objects[i] = object_create(NULL, 12, align, i % 2 ? "eleven char" : NULL);
            require((uintptr_t)objects[i] % align == 0);
        }
        pcpu_free_bulk(objects, COUNT_OF(objects));
    }
    require(pcpu_pool_check(NULL) == 0);
}

TEST(new_takes_size_and_alignment_from_the_type)
{
    struct line {
        _Alignas(64) char bytes[130];
    } * line;

    require(pcpu_new(char));
    line = pcpu_new(struct line);
    require(line && (uintptr_t)line % 64 == 0 && pcpu_size(line) == sizeof(*line));
    require_everywhere(line, pcpu_nr_cpus(), NULL, sizeof(*line));
}

TEST(this_ptr_follows_the_thread)
{
    int *object = pcpu_new(int);

    for (int i = 0; i < allowed_cpu_count(); i++) {
        int cpu = pin(i);

        *pcpu_this_ptr(object) = cpu + 1;
        require(*pcpu_peek(object, cpu) == cpu + 1);
    }
}

static unsigned active_mask(const int *object)
{
    unsigned mask = 0;

    pcpu_for_each_active(object, cpu) {
        require(cpu < 32 && mask >> cpu == 0);
        mask |= 1U << cpu;
    }
    return mask;
}

TEST(only_naming_a_cpu_for_writing_activates_it)
{
    struct pcpu_pool *wide = POOL(.nr_cpus = 32), *narrow = POOL(.nr_cpus = 8);
    int *object = object_create(wide, 4, 0, "abc"), *other = object_create(narrow, 4, 0, NULL);

    pin(1);
    require_everywhere(object, 32, "abc", 4);
    require(pcpu_populated(object, 9) == 0 && pool_stats(wide).nr_active_cpus == 1);
    require(active_mask(object) == 1);
    (void)pcpu_ptr(object, 20);
    (void)pcpu_ptr_stride(object, 7, PCPU_DEFAULT_STRIDE);
    pcpu_activate(8);
    require(active_mask(object) == (1 | 1 << 7 | 1 << 8 | 1 << 20));
    require(active_mask(other) == (1 | 1 << 7));
    pool_finish(wide);
    pool_finish(narrow);
}

TEST(small_objects_come_from_the_arrays_by_the_path_that_is_reported)
{
    const char *setting = getenv("PCPU_RSEQ");
    unsigned paths = pcpu_paths();

    pin(0);
    for (int i = 0; i < 1000; i++) {
        pcpu_free(object_create(NULL, 16, 0, NULL));
        pcpu_free(object_create(NULL, 8, 0, "a value"));
    }
    require(pool_stats(NULL).alloc_cpu_cache >= 1990 && pool_stats(NULL).free_cpu_cache >= 1990);
    if (UNDER_TSAN || (setting && *setting == '0'))
        require(!(paths & (PCPU_PATH_RSEQ | PCPU_PATH_RSEQ_ARRAYS | PCPU_PATH_CID)));
    require(!(paths & PCPU_PATH_PAGEMAP_SCAN) || !(paths & PCPU_PATH_PAGEMAP_READ));
}
