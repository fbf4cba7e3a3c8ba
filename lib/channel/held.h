/*
 * The keys of commits that are set aside. What a database says about such a key lacks an
 * acknowledged write, so it must not be believed. Control writes this table, and everybody reads it
 * without a lock. It is a mapped file, so that a dataplane knows it before control has reached the
 * databases, which have the truth.
 */
#pragma once

#include "base/error.h"

#include <stdatomic.h>

#define HELD_FILE_NAME "held"
#define HELD_KEYS_MAX (1U << 19)
#define HELD_SLOTS (2 * HELD_KEYS_MAX)

enum held_state {
    HELD_NOT,
    HELD_LOOSELY, /* only by writes to its row and nothing else, which a new value replaces */
    HELD_FIRMLY,
};

/* Stands for a database. This one stands for any. */
#define HELD_ANY_OWNER 0

struct held {
    char magic[8];
    uint32_t version;
    _Atomic uint32_t count; /* never lower than the slots in use */
    uint64_t seed;
    _Atomic uint64_t slots[HELD_SLOTS];
};

/* Creates it if it is missing, which only one process at a time may find. */
struct held *held_open(const char *data_dir, uint64_t new_seed, struct error *error);
void held_close(struct held *held);

static inline bool held_is_empty(const struct held *held)
{
    return held == NULL || atomic_load(&held->count) == 0;
}

/* The table knows keys and databases by these hashes. Neither is 0. */
uint64_t held_name(const struct held *held, struct span key);
uint16_t held_owner(const char *database);

enum held_state held_find(const struct held *held, uint64_t name, uint16_t owner);

/* Looks at every slot, unless `held` is empty. */
bool held_has_owner(const struct held *held, uint16_t owner);

/* The rest is for control. Any of its threads may call them. */

/* Returns false if the table is full. */
bool held_set(struct held *held, uint64_t name, uint16_t owner, enum held_state state);

/* Lets go of every key for which `keeps` is false. */
typedef bool held_filter(const void *context, uint64_t name, uint16_t owner);
void held_retain(struct held *held, held_filter *keeps, const void *context);

/* Makes it outlast a crash of the machine. */
int held_sync(struct held *held, struct error *error);
