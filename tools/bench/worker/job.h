/* What one run of a worker does, as pcpu-bench asked on its command line. */
#ifndef BENCH_JOB_H
#define BENCH_JOB_H

#include "common/options.h"

/* What a workload stores in each object that it allocates. */
enum touch {
    TOUCH_NONE,
    TOUCH_WORD,  /* the first word of each copy in use */
    TOUCH_PAGES, /* that, and a byte in every further page of the first copy */
    TOUCH_ONE,   /* the first and last word, checked first, on a random one of job.writers CPUs */
    TOUCH_ALL,   /* the same on each of those CPUs */
};

/* How counters are summed, by a subject that has a choice. */
enum scrape {
    SCRAPE_EACH,  /* a call for each counter */
    SCRAPE_MANY,  /* one call for an array of pointers */
    SCRAPE_ARRAY, /* one call for counters that are the words of one object */
};

/* How a subject is set up; each subject knows the variants that apply to it. */
enum variant {
    VARIANT_DEFAULT,
    VARIANT_KEEP,
    VARIANT_COW_ZERO,
    VARIANT_COW_INIT,
    VARIANT_CID,
    VARIANT_FILE,
};

enum {
    JOB_MAX_VALUE_BYTES = 1024,
    HISTOGRAM_WORDS = 16,
};

struct job {
    struct bounds sizes; /* of objects, in bytes */
    uint64_t align;      /* of a pool's objects; 0 for the default, and peers always have 8 */
    uint64_t count;      /* operations in a pass, over all threads */
    uint64_t live;       /* objects that each thread holds */
    uint64_t shared;     /* objects that any thread may replace */
    uint64_t threads;
    uint64_t cpus;       /* copies of an object; 0 for one on each CPU of the machine */
    uint64_t active;     /* CPUs whose copies of another pool's object are written at the start */
    uint64_t writers;    /* CPUs that each thread writes on; no two threads share one */
    uint64_t distinct;   /* 1 if each object has an initial value of its own */
    uint64_t window;     /* operations between two evictions of the simulated cache; 0 for none */
    uint64_t min_ms;     /* how long a steady pass should last */
    uint64_t counters;   /* 1 for the subject's own type of counter, if it has one */
    uint64_t histograms; /* beside job.live counters */
    uint64_t turnovers;  /* how often every counter and histogram is replaced */
    int touch;           /* enum touch */
    int scrape;          /* enum scrape */
    int variant;         /* enum variant */
    /* The initial value of every copy, JOB_MAX_VALUE_BYTES long; NULL for zero. */
    unsigned char *value;
};

/* Constant during a pass, but for the bytes of a distinct value. */
extern struct job job;

#endif
