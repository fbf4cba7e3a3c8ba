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
