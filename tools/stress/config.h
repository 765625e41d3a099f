/* What the command line asks for. Read-only once parsed. */
#ifndef STRESS_CONFIG_H
#define STRESS_CONFIG_H

#include "common/options.h"

#include <pcpu/pcpu.h>

enum order {
    ORDER_FORWARD,
    ORDER_REVERSE,
    ORDER_ALTERNATING,
    ORDER_RANDOM,
};

enum init {
    INIT_ZERO,
    INIT_SAME,
    INIT_DISTINCT,
};

struct config {
    uint64_t objects;
    struct bounds size;
    uint64_t align;
    int init;  /* enum init */
    int order; /* enum order */
    bool untouched;
    uint64_t churn;
    uint64_t rounds;
    uint64_t trim;
    uint64_t soak;
    uint64_t threads;
    uint64_t cpus;
    uint64_t active;
    int policy; /* enum pcpu_populate */
    uint64_t stride;
    uint64_t reserve;
    uint64_t seed;
    const char *dump;
};

extern struct config config;
extern const char *const order_names[], *const init_names[], *const policy_names[];

/* Exits on a bad command line. */
void config_parse(int argc, char **argv);

/* The pool that the options describe. Exits if it cannot hold the objects. */
struct pcpu_pool *config_create_pool(void);

#endif
