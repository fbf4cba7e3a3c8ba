/* The commits that a database has set aside, in outline. The entries themselves stay there. */
#pragma once

#include "db/db.h"
#include "drain/holds.h"
#include "journal/catalog.h"

#define ASIDE_ENTRIES_MAX (1U << 20)

struct outline {
    uint64_t commit;
    uint64_t name; /* of its key, or 0 for a statement */
    bool is_refused;
};

struct aside {
    const struct config *config;
    const char *database;
    struct held *held;
    /* The entries' definitions, which may have left the journal's catalog. */
    struct catalog *catalog;

    /* As they were last read, in order. */
    struct outline *outlines;
    size_t outline_count;
    size_t outline_capacity;

    /* These follow every transaction. */
    uint64_t entry_count;
    uint64_t write_count; /* without guards */
    bool may_release;     /* some commit may be waiting for nothing */
};

/* An entry with what its definition says. A guard has neither. */
struct aside_entry {
    const struct db_entry *entry;
    const struct keyspace_config *keyspace;
    const struct statement_config *statement;
};

typedef void aside_visitor(void *context, const struct aside_entry *entry);

/* Reads the outlines again, and holds just their keys. `visit` may be NULL. */
int aside_read(struct aside *aside, struct db *db, aside_visitor *visit, void *context,
               struct error *error);

int aside_interpret(struct aside *aside, const struct db_entry *entry,
                    struct aside_entry *interpreted, struct error *error);

/* The number of outlines that belong to the same commit, from this one on. */
size_t aside_commit_length(const struct aside *aside, size_t start);

void aside_destroy(struct aside *aside);
