/*
 * The names: a hash table with a list in each bucket. A record is written whole, and then put at
 * the head of its list by one compare-and-exchange. It never changes afterwards, so a reader needs
 * no lock. The file may be damaged, so each link is checked before it is followed.
 */
#include "file/file.h"

#include "base/bytes.h"

#include <pcpu/object.h>

#define LINK_BYTES 8

static size_t record_bytes_for(size_t length)
{
    return align_up(sizeof(struct file_record) + length + 1, LINK_BYTES);
}

static uint32_t *bucket_of(const struct file_pool *file, const char *name, size_t length)
{
    uint64_t hash = file_mix(file->seed, length);

    for (size_t at = 0; at < length; at += 8) {
        uint64_t word = 0;

        for (size_t i = 0; i < 8 && at + i < length; i++)
            word |= (uint64_t)(uint8_t)name[at + i] << 8 * i;
        hash = file_mix(hash, word);
    }
    return &file->buckets[file_mix(hash, 0) & (file->layout.nr_buckets - 1)];
}

/* A walk along one list. */
struct walk {
    uint32_t link; /* To the next record. If it is not 0 once the walk has ended, it is damaged. */
    size_t steps;
    const struct file_record *record;
};

static struct walk walk_from(const uint32_t *bucket)
{
    return (struct walk){.link = __atomic_load_n(bucket, __ATOMIC_ACQUIRE)};
}

/* Moves on to the next record. A list that is longer than all records together has a cycle. */
static bool walk_on(const struct file_pool *file, struct walk *walk)
{
    size_t taken = min_size(load_relaxed(&file->header->record_bytes),
                            file->layout.copies - file->layout.records);
    size_t at = (walk->link - (size_t)1) * LINK_BYTES;
    const struct file_record *record;

    if (!walk->link || at + sizeof(*record) > taken || ++walk->steps * record_bytes_for(1) > taken)
        return false;
    record = (const void *)(file->records + at);
    if (record->length - 1 >= PCPU_MAX_OBJECT_NAME ||
        at + record_bytes_for(record->length) > taken || record->name[record->length] ||
        record->offset % FILE_UNIT || !record->size ||
        (size_t)record->offset + record->size > file->layout.stride)
        return false;
    walk->record = record;
    walk->link = record->next;
    return true;
}

/* Leaves the walk at the record with that name. False, with errno, if it meets none. */
static bool find(const struct file_pool *file, struct walk *walk, const char *name, size_t length)
{
    while (walk_on(file, walk))
        if (walk->record->length == length && bytes_equal(walk->record->name, name, length))
            return true;
    return fail_null(walk->link ? EUCLEAN : ENOENT);
}

/* The pages are made before they are taken, so that any process can read all that is taken. */
static struct file_record *take_record(struct file_pool *file, size_t bytes)
{
    uint64_t at = load_relaxed(&file->header->record_bytes);

    do {
        if (at % LINK_BYTES || at > file->layout.copies - file->layout.records)
            return fail_null(EUCLEAN);
        if (at + bytes > file->layout.copies - file->layout.records)
            return fail_null(ENOMEM);
        if (!os_can_access(file->records + at, bytes, true))
            return NULL;
    } while (!__atomic_compare_exchange_n(&file->header->record_bytes, &at, at + bytes, false,
                                          __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    return (void *)(file->records + at);
}

/* Lists the record, unless another has its name by now. Returns the one that is listed, or NULL. */
static const struct file_record *publish(struct file_pool *file, uint32_t *bucket,
                                         struct file_record *record)
{
    uint32_t link = (uint32_t)((size_t)((char *)record - file->records) / LINK_BYTES + 1), head;

    do {
        struct walk walk = walk_from(bucket);

        head = record->next = walk.link;
        if (find(file, &walk, record->name, record->length))
            return walk.record;
        if (walk.link)
            return NULL;
    } while (!__atomic_compare_exchange_n(bucket, &head, link, false, __ATOMIC_RELEASE,
                                          __ATOMIC_RELAXED));
    return record;
}

/* A process that loses the race frees its object. The room of its record is not used again. */
static const struct file_record *make(struct file_pool *file, uint32_t *bucket, const char *name,
                                      size_t length, size_t size, size_t align)
{
    void *object = file_alloc(&file->pool, size, align, NULL);
    size_t at = offset_of(object) / FILE_UNIT;
    const struct file_record *listed = NULL;
    struct file_record *record = NULL;

    if (object && file_can_write(file, &file->named[at / WORD_BITS], sizeof(*file->named)) &&
        file_can_write(file, bucket, sizeof(*bucket)))
        record = take_record(file, record_bytes_for(length));
    if (record) {
        *record =
            (struct file_record){0, (uint32_t)offset_of(object), (uint32_t)size, (uint32_t)length};
        bytes_copy(record->name, name, length + 1);
        bits_set_shared(file->named, at, at + 1);
        listed = publish(file, bucket, record);
    }
    if (object && (!record || listed != record)) {
        bits_clear_shared(file->named, at, at + 1);
        pcpu_free(object);
    }
    return listed;
}

static struct file_pool *file_if_any(struct pcpu_pool *pool)
{
    return pool && pool->backend == &file_backend ? file_of_pool(pool) : NULL;
}

void *pcpu_pool_named(struct pcpu_pool *pool, const char *name, size_t size, size_t align)
{
    size_t length = name ? text_length(name, PCPU_MAX_OBJECT_NAME + 1) : 0;
    struct file_pool *file = file_if_any(pool);
    int saved = errno;
    uint32_t *bucket;
    struct walk walk;

    if (!file || !length || length > PCPU_MAX_OBJECT_NAME)
        return fail_null(file && length ? ENAMETOOLONG : EINVAL);
    if (!pool_check_request(pool, size, align))
        return NULL;
    bucket = bucket_of(file, name, length);
    walk = walk_from(bucket);
    if (!find(file, &walk, name, length)) {
        if (walk.link || !file->mirror)
            return NULL;
        walk.record = make(file, bucket, name, length, size, align);
    }
    if (!walk.record) { /* The last room may have gone to a process that made this very name. */
        int error = errno;

        walk = walk_from(bucket);
        if (!find(file, &walk, name, length))
            return fail_null(error);
    }
    align = align ? align : natural_align(align_up(size, FILE_UNIT));
    if (walk.record->size != size || walk.record->offset & (align - 1))
        return fail_null(EEXIST);
    errno = saved;
    return range_base(file->range) + walk.record->offset;
}

static bool list_ends(const struct file_pool *file, struct walk walk)
{
    while (walk_on(file, &walk))
        continue;
    return !walk.link;
}

/* The cursor's high half is the next bucket. Its low half is the next link in the current one. */
int pcpu_pool_next_named(struct pcpu_pool *pool, struct pcpu_named *named)
{
    const struct file_pool *file = file_if_any(pool);
    struct walk walk;
    uint64_t bucket;

    if (!file || !named)
        return fail_status(EINVAL);
    bucket = named->cursor >> 32;
    walk = (struct walk){.link = (uint32_t)named->cursor};
    while (!walk.link) {
        if (bucket >= file->layout.nr_buckets)
            return 0;
        walk = walk_from(&file->buckets[bucket++]);
        if (walk.link && !list_ends(file, walk))
            return fail_status(EUCLEAN);
    }
    if (!walk_on(file, &walk))
        return fail_status(EUCLEAN);
    *named = (struct pcpu_named){walk.record->name, range_base(file->range) + walk.record->offset,
                                 walk.record->size, bucket << 32 | walk.link};
    return 1;
}

bool file_names_are_sound(const struct file_pool *file)
{
    for (const uint32_t *bucket = file->buckets; bucket < file->buckets + file->layout.nr_buckets;
         bucket++) {
        struct walk walk = walk_from(bucket);

        while (walk.link && walk_on(file, &walk)) {
            size_t at = walk.record->offset / FILE_UNIT;

            if (bucket_of(file, walk.record->name, walk.record->length) != bucket ||
                !bits_test(file->named, at) ||
                !file_has_object(file, at, divide_up(walk.record->size, FILE_UNIT)))
                return false;
        }
        if (walk.link)
            return false;
    }
    return true;
}
