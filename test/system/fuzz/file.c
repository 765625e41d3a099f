/*
 * Opens and uses a damaged pool file. The input is a list of edits to a valid one. Any call may
 * fail, but none may crash or hang, and a refused open or a read-only view may change no byte.
 */
#include "file/format.h"
#include "support/expect.h"
#include "system/fuzz/target.h"

#include <fcntl.h>
#include <pcpu/file.h>
#include <pcpu/pcpu.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define STRIDE (64 * KIB)

enum part {
    HEADER,
    MAPS,
    NAMED,
    BUCKETS,
    RECORDS,
    LENGTH,
    CHECKSUM,
    NR_PARTS
};

struct edit {
    uint8_t part, index, bytes[4];
};

static const char *const names[] = {"a", "requests", "a name that is longer than the others"};

static struct file_identity identity_of(int fd)
{
    struct file_identity identity = {0};

    expect(pread(fd, &identity, sizeof(identity), 0) >= 0);
    return identity;
}

static int make_file(void)
{
    int fd = memfd_create("pool", 0);
    struct file_identity identity = {.shape = {{FILE_MAGIC, FILE_VERSION, 0, 0}}, .seed = 1};

    /* The seed is fixed, so that an input can be run again. */
    identity.shape.flags =
        (uint8_t)(low_bit(STRIDE) | (pcpu_paths() & PCPU_PATH_RSEQ ? FILE_USES_RSEQ : 0));
    identity.shape.nr_cpus = (uint16_t)pcpu_nr_cpus();
    expect(pwrite(fd, &identity, sizeof(identity), 0) == sizeof(identity));
    struct pcpu_pool *pool = pcpu_pool_open(fd, NULL);
    expect(pool);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        int64_t *word = pcpu_pool_named(pool, names[i], sizeof(*word), 0);

        expect(word && pcpu_pool_alloc(pool, 100 * (i + 1), 0));
        pcpu_add(word, 1);
    }
    expect(pcpu_pool_destroy(pool) == 0);
    return fd;
}

static void apply(int fd, const struct file_layout *layout, const struct edit *edit)
{
    const size_t starts[] = {0, FILE_HEADER_BYTES, layout->named, layout->buckets, layout->records};
    enum part part = (enum part)(edit->part % NR_PARTS);
    size_t at = edit->index * sizeof(edit->bytes);
    struct file_identity identity = identity_of(fd);

    if (part == LENGTH) {
        expect(ftruncate(fd, (off_t)(edit->index << edit->bytes[0] % 16)) == 0);
    } else if (part == CHECKSUM) {
        identity.checksum = file_checksum(identity.shape, identity.seed);
        expect(pwrite(fd, &identity, sizeof(identity), 0) == sizeof(identity));
    } else {
        expect(pwrite(fd, edit->bytes, sizeof(edit->bytes), (off_t)(starts[part] + at)) > 0);
    }
}

static uint64_t hash_of(int fd)
{
    uint64_t hash = (uint64_t)lseek(fd, 0, SEEK_END);

    for (off_t at = 0; (at = lseek(fd, at, SEEK_DATA)) >= 0; at += 4096) {
        uint64_t words[512] = {0};

        expect(pread(fd, words, sizeof(words), at) > 0);
        for (size_t i = 0; i < COUNT_OF(words); i++)
            hash += words[i] * (2 * ((uint64_t)at + i) + 1);
    }
    return hash;
}

static void use(struct pcpu_pool *pool)
{
    struct pcpu_named named = {0};
    struct pcpu_stats stats;

    expect(pcpu_pool_check(pool) == 0 || errno == EUCLEAN);
    while (pcpu_pool_next_named(pool, &named) == 1) {
        expect(strlen(named.name) <= PCPU_MAX_OBJECT_NAME && named.size > 0);
        pcpu_sum_u32((uint32_t *)named.object + (named.size - 1) / sizeof(uint32_t));
    }
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        int64_t *word = pcpu_pool_named(pool, names[i], sizeof(*word), 0);

        if (word)
            pcpu_sum(word);
    }
    pcpu_pool_named(pool, "new", 24, 0);
    pcpu_pool_alloc_init(pool, sizeof(named), 0, &named);
    pcpu_free(pcpu_pool_alloc(pool, 1000, 256));
    expect(pcpu_pool_stats(pool, &stats) == 0 || errno == EUCLEAN);
    expect(pcpu_stats_format(NULL, 0, PCPU_STATS_MAPS) > 0);
    expect(pcpu_pool_destroy(pool) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
    int fd = make_file();
    struct file_layout layout = file_layout_of(identity_of(fd).shape);
    char path[64];

    for (size_t i = 0; i < bytes / sizeof(struct edit); i++)
        apply(fd, &layout, (const struct edit *)data + i);
    uint64_t hash = hash_of(fd);

    (void)snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    int read_only = open(path, O_RDONLY);
    expect(read_only >= 0);
    struct pcpu_pool *pool = pcpu_pool_open(read_only, NULL);
    if (pool)
        use(pool);
    expect(hash_of(fd) == hash);

    pool = pcpu_pool_open(fd, &(struct pcpu_pool_attr){.stride = STRIDE});
    if (pool)
        use(pool);
    else
        expect(hash_of(fd) == hash);
    expect(close(read_only) == 0 && close(fd) == 0);
    return 0;
}
