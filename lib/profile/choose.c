/* The settings, and the choice of the allocations that are samples. */
#include "profile/internal.h"

#include "os/report.h"
#include "os/settings.h"

#define DEFAULT_INTERVAL (2 * MIB)
#define MAX_INTERVAL (1024 * MIB)

size_t profile_interval;
THREAD_LOCAL size_t pcpu_private_profile_countdown;

static THREAD_LOCAL struct {
    uint64_t random; /* It is 0 until the thread's first allocation. */
    size_t rest;     /* The bytes from the picked one to the end of its interval. */
    bool recording;  /* A wrapper of a function that the recording calls may allocate. */
} thread;

static size_t read_interval(void)
{
    size_t bytes;

    if (!setting_flag("PCPU_PROFILE", false))
        return 0;
    bytes = setting_size("PCPU_PROFILE_SAMPLE_BYTES", DEFAULT_INTERVAL);
    if (bytes && bytes <= MAX_INTERVAL)
        return bytes;
    report("ignoring PCPU_PROFILE_SAMPLE_BYTES=%.200s: expected 1 to 1G",
           setting_text("PCPU_PROFILE_SAMPLE_BYTES"));
    return DEFAULT_INTERVAL;
}

void profile_init(void)
{
    static bool done;

    if (__atomic_load_n(&done, __ATOMIC_ACQUIRE))
        return;
    store_relaxed(&profile_interval, read_interval());
    __atomic_store_n(&done, true, __ATOMIC_RELEASE);
}

/* Picks a byte of the next interval, and returns its distance from the last one. */
static size_t pick(size_t interval)
{
    size_t at = next_random(&thread.random) % interval, distance = thread.rest + at;

    thread.rest = interval - at;
    return distance;
}

/* The bytes that an allocation stands for, which are 0 unless it is a sample. */
static size_t weigh(size_t size, size_t interval)
{
    static uint64_t nr_threads;
    size_t left = pcpu_private_profile_countdown, bytes = 0;

    if (size >= interval)
        return size;
    if (!thread.random) {
        thread.random = hash_mix(add_relaxed(&nr_threads, 1), (uintptr_t)&thread) | 1;
        left = pick(interval);
    }
    for (; left < size; left += pick(interval))
        bytes += interval;
    pcpu_private_profile_countdown = left - size;
    return bytes;
}

static NOINLINE void record(struct profile_owner *owner, const void *object, size_t size,
                            size_t bytes)
{
    struct profile_site site;
    int saved = errno;

    site.owner = owner;
    site.bytes = bytes;
    site.objects = bytes == size ? PROFILE_OBJECT : bytes * PROFILE_OBJECT / size;
    thread.recording = true;
    site.depth = unwind(site.frames, PROFILE_FRAMES);
    samples_add(object, &site);
    thread.recording = false;
    errno = saved;
}

void profile_count(struct profile_owner *owner, const void *object, size_t size)
{
    size_t bytes;

    size = max_size(size, 1);
    bytes = weigh(size, load_relaxed(&profile_interval));
    if (bytes && !thread.recording)
        record(owner, object, size, bytes);
}
