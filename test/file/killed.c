/*
 * A process that is killed, or overtaken, at any instruction of a call.
 *
 * The *victim* makes one call under ptrace. It holds nothing, so all that a kill leaves is the
 * file, and kills at two instructions differ only if the file changes in between. A first run
 * therefore steps through the call and finds each instruction that changes the file. Then the
 * victim is run up to each of those, and to the one after it. There it is killed, or it waits while
 * the test makes the same call as its *rival*, and then goes on.
 */
#include "file/format.h"
#include "fixture.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/ptrace.h>

enum {
    EXIT_CANNOT_TRACE = 77,
    MAX_STEPS = 200000,
    MAX_CHANGES = 1000,
    COUNT = 41
};
enum call {
    CREATE,
    ALLOC,
    ALLOC_WIDE,
    ALLOC_VALUE,
    FREE,
    FREE_WIDE,
    NAME,
    RESET,
    NR_CALLS
};

/* A rival also runs this far before a change, between the victim's search and its last load. */
#define LEAD_STEPS 8

/* A wide object lies in three words of the allocation map. */
#define NARROW 16
#define WIDE 560

static enum call call;
static int fd;
static struct pcpu_pool *pool;
static int64_t *kept;
static char *doomed, *neighbours[2];

static struct result {
    char *object;
    int64_t sum;
} * results; /* The victim's, and the rival's. */

static size_t object_size(void)
{
    return call == ALLOC_WIDE || call == FREE_WIDE ? WIDE : NARROW;
}

/* Only the end is written, since each store that zeroes it again is one more case to run. */
static char *written_object(size_t size, int byte)
{
    char *object = pcpu_pool_alloc(pool, size, 0);

    require(object);
    memset(pcpu_ptr(object, spare_cpu(0)) + size - NARROW, byte, NARROW);
    return object;
}

/* The place of `doomed` is the first fit for every later object, and has been written. */
static void set_up(void)
{
    fd = new_file();
    memset(results, 0, 2 * sizeof(*results));
    if (call == CREATE)
        return;
    pool = open_pool(fd);
    kept = named_word(pool, "kept");
    pcpu_add(kept, COUNT - 1);
    *pcpu_ptr(kept, spare_cpu(0)) = 1;
    neighbours[0] = written_object(NARROW, 1);
    doomed = written_object(object_size(), 2);
    neighbours[1] = written_object(NARROW, 1);
    if (call != FREE && call != FREE_WIDE)
        pcpu_free(doomed);
}

static void make_call(struct result *result, bool is_rival)
{
    static const char value[NARROW] = {3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3};

    if (call == CREATE) {
        /* The two ask for different shapes, and both have to get the one that the file records. */
        struct pcpu_pool_attr attr = {.nr_cpus = spare_cpu(1 + is_rival),
                                      .stride = STRIDE << is_rival};
        struct pcpu_pool *made = pcpu_pool_open(fd, &attr);

        require_msg(made, "pcpu_pool_open() set errno %d", errno);
        pool = made;
    } else if (call == RESET) {
        result->sum = pcpu_sum_reset(kept);
    } else if ((call == FREE || call == FREE_WIDE) && !is_rival) {
        pcpu_free(doomed);
    } else {
        char *object = call == NAME          ? pcpu_pool_named(pool, "new", NARROW, 0)
                       : call == ALLOC_VALUE ? pcpu_pool_alloc_init(pool, NARROW, 0, value)
                                             : pcpu_pool_alloc(pool, object_size(), 0);
        require(object);
        result->object = object;
    }
}

/* Uses the result, so that a later store by the other process would show. */
static void use_result(const struct result *result, int byte)
{
    if (call == CREATE) {
        *pcpu_ptr(named_word(pool, "kept"), spare_cpu(0)) += 1;
    } else if (call == NAME) {
        *pcpu_ptr((int64_t *)result->object, spare_cpu(0)) += 1;
    } else if (result->object) {
        require_filled(result->object, call == ALLOC_VALUE ? 3 : 0, object_size());
        memset(pcpu_ptr(result->object, spare_cpu(0)), byte, object_size());
    }
}

static void run_victim(void *unused)
{
    pid_t self = getpid();

    (void)unused;
    if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0)
        _exit(EXIT_CANNOT_TRACE);
    kill(self, SIGSTOP);
    make_call(&results[0], false);
    kill(self, SIGSTOP);
    use_result(&results[0], 4);
}

static int await(pid_t victim)
{
    int status;

    require(waitpid(victim, &status, 0) == victim);
    return status;
}

static pid_t start_victim(void)
{
    set_up();
    pid_t victim = child_start(run_victim, NULL);
    int status = await(victim);

    if (status == W_EXITCODE(EXIT_CANNOT_TRACE, 0))
        test_skip("this process may not trace its child");
    require(status == W_STOPCODE(SIGSTOP));
    require(ptrace(PTRACE_SETOPTIONS, victim, NULL, (long)PTRACE_O_EXITKILL) == 0);
    return victim;
}

/* Returns false once the call has returned. */
static bool step(pid_t victim)
{
    require(ptrace(PTRACE_SINGLESTEP, victim, NULL, NULL) == 0);
    int status = await(victim);

    require_msg(WIFSTOPPED(status), "the victim ended with status %#x", status);
    require(WSTOPSIG(status) == SIGTRAP || WSTOPSIG(status) == SIGSTOP);
    return WSTOPSIG(status) == SIGTRAP;
}

static void finish(pid_t victim)
{
    int status;

    do {
        require(ptrace(PTRACE_CONT, victim, NULL, NULL) == 0);
    } while ((status = await(victim)) == W_STOPCODE(SIGSTOP));
    require_msg(status == 0, "the victim ended with status %#x", status);
}

/* Takes and overwrites all free space, and returns how much there was. */
static size_t exhaust(void)
{
    size_t bytes = 0;

    for (size_t size = 1024; size >= 4; size /= 4)
        for (char *object; (object = pcpu_pool_alloc(pool, size, 4)); bytes += size) {
            require(pcpu_size(object) == size && pcpu_sum_u32((uint32_t *)object) == 0);
            require(is_filled(pcpu_ptr(object, spare_cpu(0)), 0, size));
            memset(pcpu_ptr(object, spare_cpu(0)), 9, size);
        }
    require(errno == ENOMEM);
    return bytes;
}

static void verify(bool killed)
{
    struct pcpu_stats stats;
    size_t size = object_size(), owned = 8;

    require(pcpu_pool_check(pool) == 0 && pcpu_pool_stats(pool, &stats) == 0);
    size_t free_bytes = exhaust();

    if (call == CREATE) {
        require(pcpu_sum(named_word(pool, "kept")) == 2 - killed);
    } else if (call == RESET) {
        /* A victim that dies between its subtraction and its return takes the sum with it. */
        require(pcpu_sum(kept) == 0);
        require(results[0].sum + results[1].sum == COUNT || (killed && results[1].sum == 0));
    } else if (call == NAME) {
        require(killed || results[0].object == results[1].object);
        require(pcpu_sum((int64_t *)results[1].object) == 2 - killed && count_names(pool) == 2);
        require(pcpu_size(results[1].object) == size);
        owned += size;
    } else {
        for (int i = killed; i < 2; i++)
            if (results[i].object) {
                require(is_filled(pcpu_ptr(results[i].object, spare_cpu(0)), 4 + i, size));
                require(pcpu_size(results[i].object) == size);
                owned += size;
            }
    }
    for (int i = 0; i < 2 && call != CREATE; i++, owned += NARROW) {
        require(is_filled(pcpu_ptr(neighbours[i], spare_cpu(0)), 1, NARROW));
        require(pcpu_size(neighbours[i]) == NARROW && (call == RESET || pcpu_sum(kept) == COUNT));
    }
    require_msg(free_bytes + owned <= stats.dyn_size, "some space has two owners");
    require_msg(free_bytes + owned + (killed ? size : 0) >= stats.dyn_size, "%zu bytes are lost",
                (size_t)stats.dyn_size - free_bytes - owned);
    for (int i = 0; i < 2 && call != CREATE; i++)
        pcpu_free(neighbours[i]);
    require(pcpu_pool_check(pool) == 0);
}

/* A reader gets the whole pool or none. */
static void look(void)
{
    int read_only = reopen(fd, O_RDONLY);
    struct pcpu_pool *view = pcpu_pool_open(read_only, NULL);

    require_msg(view || (call == CREATE && errno == ENODATA), "a reader got errno %d", errno);
    require(!view || (count_names(view) <= 2 && pcpu_pool_destroy(view) == 0));
    close(read_only);
}

static void interrupt_after(size_t steps, bool killed)
{
    pid_t victim = start_victim();

    while (steps-- > 0 && step(victim))
        continue;
    if (killed)
        require(kill(victim, SIGKILL) == 0 && await(victim) == SIGKILL);
    look();
    make_call(&results[1], true);
    use_result(&results[1], 5);
    if (!killed)
        finish(victim);
    verify(killed);
    require(pcpu_pool_destroy(pool) == 0 && close(fd) == 0);
}

/* After that, an open only checks the file, which takes very many steps, and sets active CPUs. */
static bool has_made_the_file(void)
{
    struct file_identity identity = {0};

    return call == CREATE && pread(fd, &identity, sizeof(identity), 0) > 0 && identity.checksum;
}

TEST_LOOP(others_go_on_whichever_instruction_a_call_has_reached, NR_CALLS)
{
    size_t changes[MAX_CHANGES], nr_changes = 0;

    if (UNDER_SANITIZER || test_is_brief())
        test_skip("single steps take too long with a sanitizer, or for a brief run");
    call = (enum call)_i;
    results = shared_memory(2 * sizeof(*results));
    pin(0);
    interrupt_after(0, false); /* This also binds the symbols, which would take many steps. */

    pid_t victim = start_victim();
    uint64_t hash = file_hash(fd);
    for (size_t steps = 0; !has_made_the_file() && step(victim); steps++) {
        uint64_t last = hash;

        require(steps < MAX_STEPS && nr_changes < MAX_CHANGES);
        if ((hash = file_hash(fd)) != last)
            changes[nr_changes++] = steps;
    }
    finish(victim);
    require(nr_changes > 0);

    for (size_t i = 0; i < nr_changes; i++) {
        interrupt_after(changes[i] - LEAD_STEPS, false);
        interrupt_after(changes[i], false);
        interrupt_after(changes[i] + 1, false);
        interrupt_after(changes[i] + 1, true);
    }
}
