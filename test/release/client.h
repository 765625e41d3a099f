/*
 * A client is client.c compiled in one way: as C or C++, into an executable or a plugin, against a
 * release's headers or today's. Each has its own copy of the inline functions. A client aborts,
 * naming the line, if a result is wrong.
 */
#ifndef TEST_RELEASE_CLIENT_H
#define TEST_RELEASE_CLIENT_H

#include <pcpu/pcpu.h>

PCPU_BEGIN_DECLS

struct client {
    /* Uses the interface from one pinned thread. It runs once each time the client is loaded. */
    void (*check_interface)(void);

    /* These are the inline functions, for objects that several clients share. */
    int64_t *(*ptr)(int64_t *word, int cpu);
    void (*add)(int64_t *word, int64_t n);
    bool (*compare_store)(int64_t *word, int64_t *expected, int64_t desired);
    void (*counter_add)(struct pcpu_counter *counter, int64_t n);
    int64_t (*counter_sum)(const struct pcpu_counter *counter);
    void (*push)(struct pcpu_stack *stack, struct pcpu_stack_node *node);
    struct pcpu_stack_node *(*pop)(struct pcpu_stack *stack);
    int64_t *(*static_word)(void);
};

extern const struct client client_c, client_cpp;

PCPU_END_DECLS

#endif
