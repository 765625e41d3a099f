/*
 * A growing run of bytes in a mapping of its own: all the memory that statistics use, so that they
 * never allocate from what they measure.
 *
 * Failure is sticky. A writer appends without checking and looks at `failed` once, at the end.
 */
#ifndef PCPU_STATS_BUFFER_H
#define PCPU_STATS_BUFFER_H

#include <stdbool.h>
#include <stddef.h>

/* All zeros is an empty buffer. */
struct buffer {
    char *data;
    size_t bytes;
    size_t capacity_bytes;
    bool failed; /* an append found no memory */
};

/* Adds `bytes` and returns them, or NULL. They are zero unless reused. The data may move. */
void *buffer_extend(struct buffer *buffer, size_t bytes);

/* The last `bytes` that were added, or NULL if there are not so many. */
static inline void *buffer_last(const struct buffer *buffer, size_t bytes)
{
    return buffer->bytes >= bytes ? buffer->data + buffer->bytes - bytes : NULL;
}

void buffer_append(struct buffer *buffer, const void *data, size_t bytes);
void buffer_print(struct buffer *buffer, const char *text);

/* For short pieces, whose length the format bounds: at most 127 bytes are kept. */
__attribute__((format(printf, 2, 3))) void buffer_printf(struct buffer *buffer, const char *format,
                                                         ...);

/*
 * Adds `text` as a JSON string that is also one harmless line on a terminal. A byte that is not
 * UTF-8 becomes U+FFFD.
 */
void buffer_quote(struct buffer *buffer, const char *text);

/* The same as a Prometheus label. That has no \u, so the value holds those escapes as text. */
void buffer_quote_label(struct buffer *buffer, const char *text);

/* Writes all of it. Returns 0, ENOMEM if the buffer had failed, or the error of write(). */
int buffer_write(const struct buffer *buffer, int fd);

void buffer_release(struct buffer *buffer);

#endif
