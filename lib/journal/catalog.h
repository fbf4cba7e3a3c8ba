/*
 * The keyspaces and statements that records refer to, which share one series of numbers. They are
 * kept in the journal, so that a pending write keeps its meaning after the configuration changes.
 */
#pragma once

#include "base/config.h"

struct catalog;

/*
 * The keyspace with this number, or NULL. It has the keys that give a write its meaning: prefix,
 * mode, database, table, key_type and the columns. It lasts as long as the catalog.
 */
const struct keyspace_config *catalog_find(const struct catalog *catalog, uint16_t definition);

/* Likewise for a statement. */
const struct statement_config *catalog_find_statement(const struct catalog *catalog,
                                                      uint16_t definition);

/* The name of the database that a keyspace or a statement is in. NULL if there is no such. */
const char *catalog_database(const struct catalog *catalog, uint16_t definition);

/* The numbers in turn, and then 0. */
uint16_t catalog_number_at(const struct catalog *catalog, size_t index);

/* Whether this number stands for just that keyspace. */
bool catalog_equals(const struct catalog *catalog, uint16_t definition,
                    const struct keyspace_config *keyspace);

/* One definition as text that lasts as long as the catalog, for catalog_adopt(). */
struct span catalog_describe(const struct catalog *catalog, uint16_t definition);

/* An empty text is an empty catalog. */
struct catalog *catalog_parse(struct span text, struct error *error);
void catalog_free(struct catalog *catalog);

/* Returns the number of the definition that equals `keyspace`, adding it if need be, or -errno. */
int catalog_define(struct catalog *catalog, const struct keyspace_config *keyspace,
                   struct error *error);
int catalog_define_statement(struct catalog *catalog, const struct statement_config *statement,
                             struct error *error);
int catalog_adopt(struct catalog *catalog, struct span description, struct error *error);

/* A new catalog with just the definitions whose numbers are wanted, all in use. */
struct catalog *catalog_select(const struct catalog *catalog, const bool *is_wanted,
                               struct error *error);

/* Marks a definition as still in use. Defining it does so too. */
void catalog_keep(struct catalog *catalog, uint16_t definition);

/* The definitions that are in use, as text that the caller frees. NULL if memory ran out. */
char *catalog_render(const struct catalog *catalog);
