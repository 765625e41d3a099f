/* Descriptors and files that are refused. A refusal leaves the file as it was. */
#include "file/format.h"

#include "fixture.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/resource.h>

static void require_refusal(int fd, int flags, const struct pcpu_pool_attr *attr, int error)
{
    uint64_t hash = file_hash(fd);
    int other = reopen(fd, flags);

    require_error(pcpu_pool_open(other, attr), NULL, error);
    require(file_hash(fd) == hash);
    close(other);
}

static void require_both_refused(int fd, int error)
{
    require_refusal(fd, O_RDWR, NULL, error);
    require_refusal(fd, O_RDONLY, NULL, error);
}

/* A file with one name, which nothing maps. */
static int used_file(void)
{
    int fd = new_file();
    struct pcpu_pool *pool = open_pool(fd);

    pcpu_add(named_word(pool, "word"), 1);
    require(pcpu_pool_destroy(pool) == 0);
    return fd;
}

static struct file_identity identity_of(int fd)
{
    struct file_identity identity;

    require(pread(fd, &identity, sizeof(identity), 0) == sizeof(identity));
    return identity;
}

static void overwrite(int fd, size_t at, const void *bytes, size_t count)
{
    require(pwrite(fd, bytes, count, (off_t)at) == (ssize_t)count);
}

static void set_shape(int fd, union file_shape shape)
{
    struct file_identity identity = {shape, 1, file_checksum(shape, 1)};

    overwrite(fd, 0, &identity, sizeof(identity));
}

TEST(a_descriptor_of_the_wrong_kind_is_refused)
{
    int fd = new_file(), ends[2];

    require_error(pcpu_pool_open(-1, NULL), NULL, EBADF);
    require_refusal(fd, O_WRONLY, NULL, EBADF);
    require_refusal(fd, O_PATH, NULL, EBADF);
    require_refusal(fd, O_RDONLY, NULL, ENODATA);
    require(pipe(ends) == 0);
    require_error(pcpu_pool_open(ends[0], NULL), NULL, EINVAL);
    require_error(pcpu_pool_open(open(".", O_RDONLY), NULL), NULL, EINVAL);
}

TEST(a_descriptor_for_appending_serves_as_any_other)
{
    require(named_word(open_pool(reopen(new_file(), O_RDWR | O_APPEND)), "word"));
}

TEST(a_bad_attribute_is_refused)
{
    static const struct pcpu_pool_attr attrs[] = {
        {.nr_cpus = -1},
        {.nr_cpus = PCPU_MAX_CPUS + 1},
        {.stride = STRIDE / 2},
        {.stride = STRIDE * 3},
        {.stride = (size_t)PCPU_MAX_STRIDE * 2},
        {.max_ranges = 2},
        {.populate = PCPU_POPULATE_COW_INIT},
        {.robust = true},
        {.numa = true},
        {.poison = 1},
        {.index = PCPU_INDEX_CID},
        {.shared = true},
        {.reserved[50] = 1},
    };

    for (size_t i = 0; i < COUNT_OF(attrs); i++)
        require_refusal(new_file(), O_RDWR, &attrs[i], EINVAL);
}

TEST(a_foreign_file_is_refused)
{
    static const size_t lengths[] = {1, 8, sizeof(struct file_identity), 4096, 2 * MIB};

    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        int fd = new_file();

        overwrite(fd, lengths[i] - 1, "x", 1);
        require_both_refused(fd, EINVAL);
        overwrite(fd, 0, "#", 1);
        require_both_refused(fd, EINVAL);
    }
}

TEST(a_file_of_another_length_is_refused)
{
    int fd = used_file();
    size_t lengths[] = {file_length(fd) + 1, file_length(fd) - 1, file_length(fd) - STRIDE, 4096,
                        sizeof(struct file_identity)};

    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        require(ftruncate(fd, (off_t)lengths[i]) == 0);
        require_both_refused(fd, EUCLEAN);
    }
}

TEST_LOOP(freeing_any_part_of_a_named_object_aborts, 3)
{
    char *object = pcpu_pool_named(open_pool(new_file()), "long", 1000, 0);

    require(object);
    expect_abort(pcpu_free, object + (size_t[]){0, 4, 996}[_i], "*free of a named object*");
}

TEST(a_later_version_is_refused)
{
    int fd = used_file();
    union file_shape shape = identity_of(fd).shape;

    shape.version++;
    set_shape(fd, shape);
    require_both_refused(fd, ENOTSUP);
}

TEST(any_flipped_bit_of_the_identity_is_refused)
{
    int fd = used_file();
    const struct file_identity identity = identity_of(fd);

    for (size_t bit = 0; bit < 8 * sizeof(identity); bit++) {
        struct file_identity damaged = identity;

        ((unsigned char *)&damaged)[bit / 8] ^= 1 << bit % 8;
        overwrite(fd, 0, &damaged, sizeof(damaged));
        require_refusal(fd, O_RDWR, NULL,
                        bit < 32                               ? EINVAL
                        : damaged.shape.version > FILE_VERSION ? ENOTSUP
                                                               : EUCLEAN);
    }
}

TEST(a_pool_with_too_few_cpus_can_only_be_read)
{
    int fd = used_file();
    union file_shape shape = identity_of(fd).shape;

    if (pcpu_nr_cpus() == 1)
        test_skip("this machine can have only one CPU");
    shape.nr_cpus = (uint16_t)(pcpu_nr_cpus() - 1);
    require_refusal(new_file(), O_RDWR, &(struct pcpu_pool_attr){.nr_cpus = shape.nr_cpus}, ERANGE);

    fd = new_file();
    set_shape(fd, shape);
    require(ftruncate(fd, (off_t)file_layout_of(shape).end) == 0);
    require_refusal(fd, O_RDWR, NULL, ERANGE);
    require(count_names(open_view(fd)) == 0);
}

TEST(a_sealed_file_is_refused)
{
    int empty = new_file(), used = used_file();

    require(fcntl(empty, F_ADD_SEALS, F_SEAL_GROW) == 0);
    require_refusal(empty, O_RDWR, NULL, EPERM);
    require(fcntl(used, F_ADD_SEALS, F_SEAL_GROW | F_SEAL_SHRINK) == 0);
    require(pcpu_pool_destroy(open_pool(used)) == 0);
    require(fcntl(used, F_ADD_SEALS, F_SEAL_WRITE) == 0);
    require_refusal(used, O_RDWR, NULL, EPERM);
}

static void open_under_a_size_limit(void *fd)
{
    require(setrlimit(RLIMIT_FSIZE, &(struct rlimit){STRIDE, STRIDE}) == 0);
    require_error(pcpu_pool_open(*(int *)fd, SMALL_ATTR), NULL, EFBIG);
}

TEST(a_limit_on_file_size_gives_an_error_and_no_signal)
{
    int fd = new_file();

    child_join(child_start(open_under_a_size_limit, &fd));
    require(count_names(open_pool(fd)) == 0);
}

TEST_LOOP(a_damaged_name_is_reported, 5)
{
    static const struct {
        size_t at;
        uint32_t value;
    } damage[] = {
        {offsetof(struct file_record, offset), STRIDE},
        {offsetof(struct file_record, size), UINT32_MAX},
        {offsetof(struct file_record, length), UINT32_MAX},
        {offsetof(struct file_record, next), UINT32_MAX},
        {offsetof(struct file_record, next), 1}, /* The record itself. */
    };
    int fd = used_file(), result;
    size_t records = file_layout_of(identity_of(fd).shape).records;
    struct pcpu_pool *pool = open_pool(fd);
    struct pcpu_named named = {0};

    deadline(20);
    overwrite(fd, records + damage[_i].at, &damage[_i].value, sizeof(uint32_t));
    uint64_t hash = file_hash(fd);
    if (damage[_i].at != offsetof(struct file_record, next))
        require_error(pcpu_pool_named(pool, "word", 8, 0), NULL, EUCLEAN);
    while ((result = pcpu_pool_next_named(pool, &named)) == 1)
        continue;
    require(result == -1 && errno == EUCLEAN);
    require_error(pcpu_pool_check(pool), -1, EUCLEAN);
    require(file_hash(fd) == hash);
}

TEST(a_check_finds_a_named_object_that_the_maps_call_free)
{
    int fd = used_file();
    struct pcpu_pool *pool = open_pool(fd);

    overwrite(fd, FILE_HEADER_BYTES, &(struct chunk_word){0}, sizeof(struct chunk_word));
    require_error(pcpu_pool_check(pool), -1, EUCLEAN);
}

TEST_LOOP(a_boundary_or_a_named_bit_in_free_space_is_refused, 2)
{
    int fd = new_file();
    struct pcpu_pool *pool = open_pool(fd);
    size_t bound_map = FILE_HEADER_BYTES + offsetof(struct chunk_word, bound_map);

    pcpu_free(pcpu_pool_alloc(pool, 8, 0));
    require(pcpu_pool_destroy(pool) == 0);
    overwrite(fd, _i ? file_layout_of(identity_of(fd).shape).named : bound_map, &(uint64_t){1}, 8);
    require_refusal(fd, O_RDWR, NULL, EUCLEAN);
    require_error(pcpu_pool_check(open_view(fd)), -1, EUCLEAN);
}
