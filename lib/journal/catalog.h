/*
 * The keyspace definitions that records refer to. They are kept in the journal, so that a pending
 * write still reaches its table after the configuration has changed.
 */
#pragma once

#include "base/config.h"

struct catalog;

/*
 * The definition with this number, or NULL. It has the keys that give a write its meaning: prefix,
 * mode, database, table, key_type and the columns. It lasts as long as the catalog.
 */
const struct keyspace_config *catalog_find(const struct catalog *catalog, uint16_t definition);

/* An empty text is an empty catalog. */
struct catalog *catalog_parse(struct span text, struct error *error);
void catalog_free(struct catalog *catalog);

/* Returns the number of the definition that equals `keyspace`, adding it if need be, or -errno. */
int catalog_define(struct catalog *catalog, const struct keyspace_config *keyspace,
                   struct error *error);

/* Marks a definition as still in use. catalog_define() does so too. */
void catalog_keep(struct catalog *catalog, uint16_t definition);

/* The definitions that are in use, as text that the caller frees. NULL if memory ran out. */
char *catalog_render(const struct catalog *catalog);
