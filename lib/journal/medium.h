/*
 * What a journal is kept on. Everyone writes to `bytes`, and a write is durable once flush() has
 * covered it and drain() has then returned. Before that, any part of it may or may not be.
 *
 * On persistent memory, `bytes` is the device, flush() writes cache lines back and drain() is a
 * fence. On an ordinary file, `bytes` is a copy in memory, so that no worker takes a disk fault;
 * flush() writes to the file and drain() syncs it.
 */
#pragma once

#include "base/error.h"
#include "journal/header.h"

struct medium {
    char *bytes;
    uint64_t size_bytes;
    /* Flushing is cheap and cannot fail, so each worker flushes its own records. */
    bool is_direct;
    /* Why a power cut would lose what was drained, or NULL if it would not. */
    const char *volatile_because;

    /* Each returns 0 or a negative errno. After a failure, nothing is known to be durable. */
    int (*flush)(struct medium *medium, struct extent extent);
    int (*drain)(struct medium *medium);
    void (*close)(struct medium *medium);
};

/* Opens a file or a DAX device, and locks it. Creates a missing file with `size_bytes` zeros. */
struct medium *medium_open(const char *path, uint64_t size_bytes, struct error *error);

/* Whether the path is meant to be a device, even if there is none. */
bool medium_is_dax_path(const char *path);

/* Flushes and drains. */
int medium_persist(struct medium *medium, struct extent extent, struct error *error);

/* Makes all of it zeros, durably. */
int medium_erase(struct medium *medium, struct error *error);
