/*
 * The format of a pool file, version 1. It is stored data: docs/files.md describes it, and nothing
 * here may change without a new version.
 *
 *     | header | maps | named map | buckets | records | copy 0 | copy 1 | ... | reset copy |
 *
 * All up to the records is *fixed metadata*, whose space is reserved when a writer opens the file.
 * The rest is sparse.
 */
#ifndef PCPU_FILE_FORMAT_H
#define PCPU_FILE_FORMAT_H

#include "chunk/chunk.h"

#include <pcpu/internal/abi.h>

#define FILE_MAGIC 0x55504350 /* "PCPU", on a little-endian machine. */
#define FILE_VERSION 1
#define FILE_UNIT 4
#define FILE_ALIGN (64 * KIB) /* Of the records and the copies. It is the largest page size. */
#define FILE_HEADER_BYTES (4 * KIB)

/* In `flags`: the writers use restartable sequences, and not atomics. */
#define FILE_USES_RSEQ 0x80
#define FILE_STRIDE_SHIFT 0x1f

/* It is one word, so that one atomic decides between processes that make the pool together. */
union file_shape {
    struct {
        uint32_t magic;
        uint8_t version;
        uint8_t flags;
        uint16_t nr_cpus;
    };
    uint64_t word;
};

/* The file has exactly this length until it has a shape. Each word changes once, from 0. */
struct file_identity {
    union file_shape shape;
    uint64_t seed;     /* Of the names' hash. */
    uint64_t checksum; /* Of the two above. It is set last, once the file has its full length. */
};

struct file_header {
    struct file_identity identity;
    uint64_t unused[5];

    /* These only rise. A process that is killed may leave the last three too low. */
    uint64_t top;          /* No unit from this one on has ever been part of an object. */
    uint64_t record_bytes; /* The part of the records that is taken. All of its pages exist. */
    uint64_t freed_units, nr_allocs, nr_frees;
    uint64_t unused_too[3];

    uint64_t active[PCPU_MAX_CPUS / WORD_BITS]; /* The copies that may have been written. */
};

/* A name. A *link* is 1 + a record's offset in the records / 8, or 0 for none. */
struct file_record {
    uint32_t next; /* A link to the next record of the bucket. */
    uint32_t offset, size;
    uint32_t length;
    char name[]; /* It ends with a zero byte, which `length` leaves out. */
};

/* Where the parts begin, in bytes. */
struct file_layout {
    size_t stride, nr_buckets;
    size_t named, buckets, records, copies, end;
};

static inline struct file_layout file_layout_of(union file_shape shape)
{
    struct file_layout layout = {.stride = (size_t)1 << (shape.flags & FILE_STRIDE_SHIFT)};
    size_t map_bytes = bits_bytes(layout.stride / FILE_UNIT);

    layout.nr_buckets = layout.stride / 16;
    layout.named = FILE_HEADER_BYTES + 2 * map_bytes;
    layout.buckets = layout.named + map_bytes;
    layout.records = align_up(layout.buckets + layout.nr_buckets * sizeof(uint32_t), FILE_ALIGN);
    layout.copies = layout.records + 16 * layout.stride;
    layout.end = layout.copies + (shape.nr_cpus + (size_t)1) * layout.stride;
    return layout;
}

/* Mixes `word` into `hash`. Both the checksum and the names' hash are made of this step. */
static inline uint64_t file_mix(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * 0x9e3779b97f4a7c15;
    return hash ^ hash >> 32;
}

static inline uint64_t file_checksum(union file_shape shape, uint64_t seed)
{
    return file_mix(file_mix(0, shape.word), seed) | 1;
}

#endif
