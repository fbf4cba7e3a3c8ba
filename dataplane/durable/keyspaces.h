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
};

struct keyspaces {
    const struct keyspace *by_first_byte[UINT8_MAX + 1];
    struct keyspace rest;
    size_t count;
    struct keyspace prefixed[CONFIG_KEYSPACES_MAX];
};

/* Defines the write-back keyspaces in `catalog`, which may be NULL if there are none. */
int keyspaces_init(struct keyspaces *keyspaces, const struct config *config,
                   struct catalog *catalog, struct error *error);

const struct keyspace *keyspaces_find(const struct keyspaces *keyspaces, struct span key);

/* Why no row of a write-back keyspace's table can have this key, or NULL if one can. */
const char *keyspace_key_fault(const struct keyspace *keyspace, struct span key);
