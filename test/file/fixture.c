#include "fixture.h"

#include <fcntl.h>
#include <sys/stat.h>

int new_file(void)
{
    int fd = memfd_create("pool", MFD_ALLOW_SEALING);

    require(fd >= 0);
    return fd;
}

int reopen(int fd, int flags)
{
    char path[64];

    (void)snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    int other = open(path, flags);
    require(other >= 0);
    return other;
}

static struct stat status_of(int fd)
{
    struct stat status;

    require(fstat(fd, &status) == 0);
    return status;
}

size_t file_length(int fd)
{
    return (size_t)status_of(fd).st_size;
}

size_t file_allocated_bytes(int fd)
{
    return (size_t)status_of(fd).st_blocks * 512;
}

uint64_t file_hash(int fd)
{
    uint64_t hash = file_length(fd);

    for (off_t at = 0; (at = lseek(fd, at, SEEK_DATA)) >= 0;) {
        uint64_t words[512] = {0};

        require(pread(fd, words, sizeof(words), at) > 0);
        for (size_t i = 0; i < COUNT_OF(words); i++, at += sizeof(*words))
            if (words[i]) {
                hash = ((hash + (uint64_t)at) * 0x100000001b3 ^ words[i]) * 0xff51afd7ed558ccd;
                hash ^= hash >> 29;
            }
    }
    return hash;
}

struct pcpu_pool *open_pool(int fd)
{
    struct pcpu_pool *pool = pcpu_pool_open(fd, SMALL_ATTR);

    require_msg(pool, "pcpu_pool_open() set errno %d", errno);
    return pool;
}

struct pcpu_pool *open_view(int fd)
{
    int read_only = reopen(fd, O_RDONLY);
    struct pcpu_pool *view = open_pool(read_only);

    close(read_only);
    return view;
}

int64_t *named_word(struct pcpu_pool *pool, const char *name)
{
    int64_t *word = pcpu_pool_named(pool, name, sizeof(*word), 0);

    require_msg(word, "pcpu_pool_named() set errno %d", errno);
    return word;
}

size_t count_names(struct pcpu_pool *pool)
{
    struct pcpu_named named = {0};
    size_t count = 0;
    int result;

    while ((result = pcpu_pool_next_named(pool, &named)) == 1)
        count++;
    require(result == 0);
    return count;
}

void *shared_memory(size_t bytes)
{
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    require(memory != MAP_FAILED);
    return memory;
}

void require_filled(const void *object, int byte, size_t bytes)
{
    pcpu_for_each_possible(object, cpu)
        require_msg(is_filled(pcpu_peek((const char *)object, cpu), byte, bytes),
                    "CPU %d's copy is not filled with %#x", cpu, byte);
}
