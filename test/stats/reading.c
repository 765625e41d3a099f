#include "reading.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

static char last_text[4 * MIB];

static const char *read_and_close(int fd)
{
    ssize_t length = pread(fd, last_text, sizeof(last_text), 0);

    require(length >= 0 && (size_t)length < sizeof(last_text));
    last_text[length] = '\0';
    close(fd);
    return last_text;
}

const char *dump_of_pool(struct pcpu_pool *pool)
{
    int fd = memfd_create("dump", 0);

    require(pcpu_stats_dump(pool, fd) == 0);
    return read_and_close(fd);
}

const char *dump_of_all(unsigned flags)
{
    int fd = memfd_create("dump", 0);

    require(pcpu_stats_dump_all(fd, flags) == 0);
    return read_and_close(fd);
}

const char *file_text(const char *path)
{
    int fd = open(path, O_RDONLY);

    return fd < 0 ? NULL : read_and_close(fd);
}

const char *after(const char *text, const char *marker)
{
    require(text);

    const char *found = strstr(text, marker);

    require_msg(found, "no \"%s\" in: %.300s", marker, text);
    return found + strlen(marker);
}

size_t occurrences(const char *text, const char *marker)
{
    size_t count = 0;

    require(text);
    for (; (text = strstr(text, marker)); text += strlen(marker))
        count++;
    return count;
}

uint64_t field(const char *text, const char *name)
{
    char marker[64];

    snprintf(marker, sizeof(marker), "  %-20s: ", name);
    return strtoull(after(text, marker), NULL, 10);
}

const char *chunk(const char *text, size_t number)
{
    for (size_t i = 0; i <= number; i++)
        text = after(text, "\nChunk:\n");
    return text;
}

size_t table(const char *text, const char *heading, uint64_t rows[][MAX_COLUMNS], size_t max_rows)
{
    char *next = (char *)after(after(after(text, heading), "-\n"), "\n");
    size_t count = 0;

    for (; *next != '\n'; next++, count++) {
        require(count < max_rows);
        for (int column = 0; *next != '\n'; column++) {
            require(column < MAX_COLUMNS);
            rows[count][column] = strtoull(next, &next, 10);
        }
    }
    return count;
}
