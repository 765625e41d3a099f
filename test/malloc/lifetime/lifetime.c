/* malloc() before main(), during a thread's exit, and inside fork() and dlopen(). */
#include "malloc/heap.h"
#include "malloc/lifetime/plugins.h"

#include <dlfcn.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

/* Swaps objects with other threads through `slots`. Each is filled with its size's low byte. */
static void exchange(struct rng *rng, int rounds)
{
    static size_t *slots[256];

    while (rounds--) {
        size_t size = rng_between(rng, 16, rng_below(rng, 64) ? 2000 : 200 * KIB);
        size_t *object = malloc(size);

        require(object);
        *(size_t *)memset(object, (int)size, size) = size;
        object =
            __atomic_exchange_n(&slots[rng_below(rng, COUNT_OF(slots))], object, __ATOMIC_ACQ_REL);
        require(!object || is_filled(object + 1, (int)(*object & 0xff), *object - sizeof(*object)));
        free(object);
    }
}

static void exchange_until_stopped(void *context, int index)
{
    struct rng rng = rng_start(index);

    (void)context;
    while (!threads_stopping())
        exchange(&rng, 100);
}

static void exchange_and_check(void *rng)
{
    exchange(rng, 200);
    require(pcpu_heap_check(NULL) == 0);
}

static void *open_plugin(const char *path, const char *name, void **function)
{
    void *plugin = dlopen(path, RTLD_NOW | RTLD_LOCAL);

    require_msg(plugin && (*function = dlsym(plugin, name)), "%s", dlerror());
    return plugin;
}

/* These fork handlers are registered first, so they run while the library holds its locks. */
static bool handlers_allocate;
static int nr_handler_calls;

static void allocate_in_handler(void)
{
    for (size_t size = 24; handlers_allocate && size < 40 * MIB; size *= 8) {
        void *object = malloc(size);

        require(object);
        free(object);
    }
    nr_handler_calls += handlers_allocate;
}

/* This runs before the constructor of any library, libc's included. */
static char *earliest;

static void allocate_early(void)
{
    pthread_atfork(allocate_in_handler, allocate_in_handler, allocate_in_handler);
    earliest = realloc(strdup("early"), MIB);
    free(calloc(3, 50));
}

__attribute__((section(".preinit_array"), used)) static void (*preinit)(void) = allocate_early;

TEST(malloc_works_before_constructors)
{
    ck_assert_str_eq(earliest, "early");
    require(pcpu_heap_usable_size(earliest) >= MIB);
    free(earliest);
}

/* libc has no environment yet when allocate_early() runs. */
TEST(settings_apply_though_malloc_came_first)
{
    const char *rseq = getenv("PCPU_RSEQ");

    if (rseq && strcmp(rseq, "0") == 0)
        require(!(pcpu_paths() & (PCPU_PATH_RSEQ | PCPU_PATH_RSEQ_ARRAYS)));
    require_heap_limit();
}

static pthread_key_t key;
static int nr_destructor_calls;

static void destruct_again(void *object)
{
    size_t *left = object;

    __atomic_fetch_add(&nr_destructor_calls, 1, __ATOMIC_RELAXED);
    if (--*left)
        require(!pthread_setspecific(key, realloc(left, 5000 * *left)));
    else
        free(left);
}

static void leave_a_key(void *context, int index)
{
    size_t *left = malloc(sizeof(*left));

    (void)context;
    require(left);
    *left = PTHREAD_DESTRUCTOR_ITERATIONS;
    require(!pthread_setspecific(key, left));
    /* libc frees this message after the last destructor. */
    require(strerror(-index - 1));
}

TEST(malloc_works_in_every_round_of_thread_exit_destructors)
{
    require(!pthread_key_create(&key, destruct_again));
    for (int round = 0; round < 20; round++)
        threads_run(8, leave_a_key, NULL);
    ck_assert_int_eq(nr_destructor_calls, 20 * 8 * PTHREAD_DESTRUCTOR_ITERATIONS);
    require(pcpu_heap_check(NULL) == 0);
}

static void fork_beside(thread_body *load)
{
    struct rng rng = rng_start(100);
    struct threads *threads = threads_start(3, load, NULL);

    for (int round = 0; round < 20; round++) {
        child_join(child_start(exchange_and_check, &rng));
        exchange(&rng, 50);
    }
    threads_join(threads);
    exchange_and_check(&rng);
}

TEST(fork_under_load)
{
    fork_beside(exchange_until_stopped);
}

/*
 * getline() allocates under a stream's lock, fflush(NULL) waits for that under the lock of the list
 * of streams, and fork() takes the list's lock after the fork handlers have run.
 */
static void use_streams(void *context, int index)
{
    static char text[100 * KIB];
    FILE *stream = fmemopen(text, sizeof(text), "r");

    (void)context;
    require(stream);
    while (!threads_stopping()) {
        char *line = NULL;
        size_t bytes = 0;

        rewind(stream);
        require(index ? getline(&line, &bytes, stream) > 0 : fflush(NULL) == 0);
        free(line);
    }
    require(fclose(stream) == 0);
}

TEST(fork_while_threads_allocate_inside_stdio)
{
    fork_beside(use_streams);
}

TEST(fork_handlers_may_allocate)
{
    handlers_allocate = true;
    fork_beside(exchange_until_stopped);
    ck_assert_int_eq(nr_handler_calls, 2 * 20);
}

static void load_and_unload(void *context, int index)
{
    (void)context;
    for (int round = 0; round < 40; round++) {
        void *touch;
        void *plugin = open_plugin((round + index) % 2 ? PLUGIN_TLS_SMALL : PLUGIN_TLS_LARGE,
                                   "plugin_touch", &touch);

        int before = ((__typeof__(plugin_touch) *)touch)();
        require(((__typeof__(plugin_touch) *)touch)() == before + 1);
        require(dlclose(plugin) == 0);
    }
}

TEST(libraries_with_tls_come_and_go)
{
    threads_run(4, load_and_unload, NULL);
    require(!dlopen(PLUGIN_TLS_LARGE, RTLD_NOW | RTLD_NOLOAD));
    require(pcpu_heap_check(NULL) == 0);
}

#ifdef PLUGIN_CXX_SHARED
static const char *const cxx_plugins[] = {PLUGIN_CXX_SHARED, PLUGIN_CXX_STATIC};

TEST_LOOP(new_throws_through_a_runtime_that_came_by_dlopen, COUNT_OF(cxx_plugins))
{
    void *exhaust;

    require(!dlsym(RTLD_DEFAULT, "__cxa_throw"));
    open_plugin(cxx_plugins[_i], "plugin_exhaust", &exhaust);
    require(!dlsym(RTLD_DEFAULT, "__cxa_throw"));
    require_heap_limit();
    ck_assert_int_eq(((__typeof__(plugin_exhaust) *)exhaust)(), 2);
}
#else
TEST(new_throws_through_a_runtime_that_came_by_dlopen)
{
    test_skip("there is no matching C++ compiler");
}
#endif

static void new_too_much(void *context)
{
    void *(*operator_new)(size_t) = (void *(*)(size_t))dlsym(RTLD_DEFAULT, context);

    operator_new(SIZE_MAX);
}

TEST(new_says_why_it_aborts_in_a_process_without_cxx)
{
    expect_abort(new_too_much, "_Znwm", "*no C++ runtime*");
}
