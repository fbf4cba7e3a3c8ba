/*
 * A file that tells the next dataplane which keys were in validated sessions, or in quarantine,
 * when this one ended. It is mapped and never synced: it has to outlast the process, not the
 * machine.
 */
#pragma once

#include "base/error.h"

#define WITNESS_FILE_NAME "validated"

struct witness {
    char magic[8];
    uint32_t version;
    uint32_t capacity;
    uint64_t hash_seed; /* of the hashes */
    uint64_t hashes[];  /* 0 in a slot that is not in use */
};

static inline size_t witness_bytes(uint32_t capacity)
{
    return sizeof(struct witness) + capacity * sizeof(uint64_t);
}

/* It has at least `capacity` slots. It takes `new_seed` unless it holds hashes. */
struct witness *witness_open(const char *data_dir, uint32_t capacity, uint64_t new_seed,
                             struct error *error);
