#include "os/census.h"

#include "os/syscall.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The witness is known by the address of its copy of `self`. NULL means that it has ended. */
static THREAD_LOCAL char self;
static void *witness;
static pthread_key_t key;
static bool has_key;

static void at_thread_exit(void *thread)
{
    __atomic_compare_exchange_n(&witness, &thread, NULL, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
}

static void create_key(void)
{
    has_key = pthread_key_create(&key, at_thread_exit) == 0;
}

/* If the key cannot be set, the witness never seems to end, and only /proc can end the workers. */
void census_watch_caller(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, create_key);
    if (has_key)
        pthread_setspecific(key, &self);
    store_relaxed(&witness, &self);
}

/* The link `exe` exists for as long as the main thread runs, so until then no file is opened. */
static long count_by_proc(void)
{
    char text[512] = "";
    const char *field;

    if (access("/proc/self/exe", F_OK) == 0)
        return CENSUS_PROGRAM_RUNS;
    os_read_file("/proc/self/stat", text, sizeof(text) - 1);
    /* The second field ends in a parenthesis. The third is the main thread's state. */
    field = strrchr(text, ')');
    if (field && strncmp(field, ") Z", 3) != 0)
        return CENSUS_PROGRAM_RUNS;
    for (int number = 2; field && number < 20; number++) /* The 20th field is num_threads. */
        field = strchr(field + 1, ' ');
    return field ? strtol(field, NULL, 10) - 1 : CENSUS_UNKNOWN; /* It counts the main thread. */
}

/* Before glibc 2.34 it is in libdl, which the program may not have. */
/* NOLINTNEXTLINE(readability-redundant-declaration,readability-inconsistent-*) */
__attribute__((weak, visibility("default"))) extern __typeof__(dlsym) dlsym;

/*
 * From 2.34 glibc exports its count for debuggers. It is looked up at run time, since a link to a
 * private symbol would tie the library to one release of glibc.
 */
static long count_by_glibc(void)
{
    const unsigned *count = dlsym ? dlsym(RTLD_DEFAULT, "__nptl_nthreads") : NULL;

    return count ? (long)__atomic_load_n(count, __ATOMIC_SEQ_CST) : CENSUS_UNKNOWN;
}

long census_count(void)
{
    long count = count_by_proc();

    if (count != CENSUS_UNKNOWN)
        return count;
    return load_relaxed(&witness) ? CENSUS_PROGRAM_RUNS : count_by_glibc();
}
