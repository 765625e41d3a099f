/*
 * file_metrics FILE: prints the counts of file_worker.c and file_worker.py in Prometheus's text
 * format. It needs only permission to read FILE, and no worker has to be running.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pcpu/file.h>
#include <pcpu/pcpu.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PREFIX "route:"

static const char *path;
static const char **routes; /* NULL stands for the unlabelled requests. */
static int64_t **counters;
static size_t count;

/* The C library's texts for these errors do not say what is wrong with a pool. */
static _Noreturn void fail(void)
{
    if (errno == EINVAL)
        errx(1, "%s: not a pool file", path);
    if (errno == EUCLEAN)
        errx(1, "%s: the pool is truncated or damaged", path);
    if (errno == ENOTSUP)
        errx(1, "%s: the pool has a later format", path);
    if (errno == ENODATA)
        errx(1, "%s: no worker has made the pool yet", path);
    err(1, "%s", path);
}

static void *resize(void *array, size_t items, size_t item_size)
{
    array = realloc(array, items * item_size);
    if (!array)
        fail();
    return array;
}

static void find_counters(struct pcpu_pool *pool)
{
    struct pcpu_named named = {0};
    size_t room = 0;
    int found;

    while ((found = pcpu_pool_next_named(pool, &named)) > 0) {
        bool is_route = !strncmp(named.name, PREFIX, strlen(PREFIX));

        if (named.size != sizeof(int64_t) || (!is_route && strcmp(named.name, "unlabelled") != 0))
            continue; /* It is another program's. */
        if (count == room) {
            room = 2 * room + 64;
            routes = resize(routes, room, sizeof(*routes));
            counters = resize(counters, room, sizeof(*counters));
        }
        routes[count] = is_route ? named.name + strlen(PREFIX) : NULL;
        counters[count++] = named.object;
    }
    if (found < 0)
        fail();
}

static bool is_utf8(const unsigned char *text)
{
    static const uint32_t lowest[] = {0, 0x80, 0x800, 0x10000}; /* by the bytes that follow */

    while (*text) {
        uint32_t code = *text++;

        if (code < 0x80)
            continue;
        if (code < 0xc0 || code > 0xf4)
            return false;

        int following = 1 + (code >= 0xe0) + (code >= 0xf0);
        code &= 0x3fU >> following;
        for (int i = 0; i < following; i++, text++) {
            if ((*text & 0xc0) != 0x80)
                return false;
            code = code << 6 | (*text & 0x3f);
        }
        if (code < lowest[following] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
            return false;
    }
    return true;
}

/*
 * One label that is not UTF-8 makes Prometheus refuse the whole scrape. Replacing the bad bytes
 * could give two routes the same label, so such a route is printed in hexadecimal.
 */
static void print_route(const char *route, int64_t sum)
{
    const unsigned char *byte = (const unsigned char *)route;
    bool is_text = is_utf8(byte);

    printf("requests_total{%s=\"", is_text ? "route" : "route_hex");
    for (; *byte; byte++) {
        if (!is_text)
            printf("%02x", *byte);
        else if (*byte == '\\' || *byte == '"' || *byte == '\n')
            printf("\\%c", *byte == '\n' ? 'n' : *byte);
        else
            putchar(*byte);
    }
    printf("\"} %" PRId64 "\n", sum);
}

int main(int argc, char **argv)
{
    if (argc != 2)
        errx(2, "usage: file_metrics FILE");
    path = argv[1];

    int fd = open(path, O_RDONLY | O_CLOEXEC);
    struct pcpu_pool *pool = fd < 0 ? NULL : pcpu_pool_open(fd, NULL);

    if (!pool)
        fail();
    close(fd);
    find_counters(pool);

    int64_t *sums = calloc(count + 1, sizeof(*sums)), unlabelled = 0;
    if (!sums)
        fail();
    pcpu_sum_many(counters, count, sums);

    puts("# HELP requests_total Requests, by route.\n# TYPE requests_total counter");
    for (size_t i = 0; i < count; i++) {
        if (routes[i])
            print_route(routes[i], sums[i]);
        else
            unlabelled = sums[i];
    }
    puts("# HELP unlabelled_requests_total Requests whose route could not be stored.\n"
         "# TYPE unlabelled_requests_total counter");
    printf("unlabelled_requests_total %" PRId64 "\n", unlabelled);
    if (fflush(stdout) || ferror(stdout))
        err(1, "standard output");

    free(sums);
    free(counters);
    free(routes);
    return pcpu_pool_destroy(pool);
}
