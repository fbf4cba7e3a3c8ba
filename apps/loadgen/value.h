/*
 * Values that say which writes made them. Each write to a key has a version, and writes one piece:
 * the version in hexadecimal, then letters that follow from the run, the key and the version.
 *
 * A set begins a generation of a key's value, and appends add to it. A generation spans
 * `pieces_max` versions and starts at a multiple of that, so without appends every version is one.
 */
#pragma once

#include "lists.h"

#define VALUE_PIECES_MAX 64

struct value_format {
    uint64_t salt;
    size_t piece_bytes;        /* at least 16; with `sizes`, the greatest */
    uint32_t pieces_max;       /* 1 or VALUE_PIECES_MAX */
    const struct sizes *sizes; /* NULL if all keys have pieces of one size */
};

static inline size_t value_piece_bytes(const struct value_format *format, uint32_t key)
{
    return format->sizes == NULL ? format->piece_bytes : sizes_of_key(format->sizes, key);
}

/* Some of the writes of one generation. */
struct writes {
    uint32_t first;  /* the version of its set */
    uint64_t pieces; /* bit N stands for version first + N */
};

static inline struct writes value_write(const struct value_format *format, uint32_t version)
{
    uint32_t place = version & (format->pieces_max - 1);

    return (struct writes){version - place, UINT64_C(1) << place};
}

/* There must be at least one. */
static inline uint32_t writes_newest(struct writes writes)
{
    return writes.first + 63 - (uint32_t)__builtin_clzll(writes.pieces);
}

/* Returns the end of what it wrote. */
char *value_make_piece(const struct value_format *format, uint32_t key, uint32_t version,
                       char *piece);

/*
 * Returns false unless `value` is a set of this key, and then appends to it: once each, in order.
 */
bool value_read(const struct value_format *format, uint32_t key, struct span value,
                struct writes *writes);
