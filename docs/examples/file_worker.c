/*
 * file_worker FILE: counts requests by route, in a pool that lies in FILE. Each line of standard
 * input is the route of one request. Any number of workers may run, and file_worker.py too.
 * file_metrics.c prints the counts.
 */
#include <err.h>
#include <fcntl.h>
#include <pcpu/file.h>
#include <pcpu/pcpu.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Returns NULL if the route is too long, holds a zero byte, or is new and finds no room. */
static int64_t *counter_of(struct pcpu_pool *pool, const char *route, size_t length)
{
    char name[PCPU_MAX_OBJECT_NAME + 1];

    /* The prefix keeps clients' text apart from the program's own names. */
    if (strlen(route) != length ||
        snprintf(name, sizeof(name), "route:%s", route) > PCPU_MAX_OBJECT_NAME)
        return NULL;
    return pcpu_pool_named(pool, name, sizeof(int64_t), 0);
}

int main(int argc, char **argv)
{
    if (argc != 2)
        errx(2, "usage: file_worker FILE < ROUTES");

    /* Workers may start together: one of them makes the pool, and all get that one. */
    int fd = open(argv[1], O_RDWR | O_CREAT | O_CLOEXEC, 0640);
    struct pcpu_pool *pool = fd < 0 ? NULL : pcpu_pool_open(fd, NULL);
    int64_t *unlabelled = pool ? pcpu_pool_named(pool, "unlabelled", sizeof(int64_t), 0) : NULL;
    char *line = NULL;
    size_t room = 0;

    if (!unlabelled)
        err(1, "%s", argv[1]);
    close(fd);

    for (ssize_t length; (length = getline(&line, &room, stdin)) > 0;) {
        while (length && (line[length - 1] == '\n' || line[length - 1] == '\r'))
            line[--length] = '\0';

        int64_t *requests = counter_of(pool, line, (size_t)length);
        pcpu_add(requests ? requests : unlabelled, 1);
    }
    if (ferror(stdin))
        err(1, "standard input");
    free(line);
    return pcpu_pool_destroy(pool); /* The counts stay in the file. */
}
