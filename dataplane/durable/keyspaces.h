/* Which keyspace a key is in: the one with the longest matching prefix. Read-only once set up. */
#pragma once

#include "base/config.h"
#include "journal/catalog.h"

struct keyspace {
    const struct keyspace_config *config;
    const struct keyspace *next; /* that a key with the same first byte may be in */
    struct span prefix;
    enum keyspace_mode mode;
    uint16_t definition; /* in the journal's catalog */
    bool holds_objects;  /* it has value_columns */
};

struct keyspaces {
    const struct keyspace *by_first_byte[UINT8_MAX + 1];
    struct keyspace rest;
    size_t count;
    struct keyspace prefixed[CONFIG_KEYSPACES_MAX];
};

/* Defines the keyspaces that have a table in `catalog`. If that is NULL, it cannot fail. */
int keyspaces_init(struct keyspaces *keyspaces, const struct config *config,
                   struct catalog *catalog, struct error *error);

const struct keyspace *keyspaces_find(const struct keyspaces *keyspaces, struct span key);

static inline bool keyspace_has_table(const struct keyspace *keyspace)
{
    return keyspace_mode_has_table(keyspace->mode);
}

static inline bool keyspace_is_journalled(const struct keyspace *keyspace)
{
    return keyspace->mode == KEYSPACE_PINNED || keyspace->mode == KEYSPACE_WRITE_BACK;
}

/* Whether its writes wait for the database. */
static inline bool keyspace_is_through(const struct keyspace *keyspace)
{
    return keyspace->mode == KEYSPACE_WRITE_THROUGH || keyspace->mode == KEYSPACE_WRITE_AROUND;
}

/* A write is one transaction, in `*database` or else the first that it names. False for a second.
 */
bool database_joins(const char *name, const char **database);
bool keyspace_joins_database(const struct keyspace *keyspace, const char **database);

/* Why it cannot keep these flags, or NULL if it can. */
const char *keyspace_flags_fault(const struct keyspace *keyspace, uint32_t flags);

/* Why no row of the keyspace's table can have this key, or NULL if one can. */
const char *keyspace_key_fault(const struct keyspace *keyspace, struct span key);
