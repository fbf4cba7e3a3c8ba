/*
 * What the drain knows of the journal's definitions: which are in one database, and which of those
 * keep the journal's order among themselves. The rest keep it only with writes to the same key.
 */
#pragma once

#include "db/db.h"
#include "journal/catalog.h"

struct schema {
    const struct catalog *catalog;
    const char *database;
    uint8_t traits[UINT16_MAX + 1]; /* by definition */
};

/* Until schema_ask(), everything keeps the journal's order. */
void schema_init(struct schema *schema, const struct catalog *catalog, const char *database);

/* Finds out which tables can do without. The connection must not be in a transaction. */
int schema_ask(struct schema *schema, const struct config *config, struct db *db,
               struct error *error);

bool schema_keeps_order(const struct schema *schema, uint16_t definition);

/*
 * Returns 1 if the record is for this database, 0 if not, and -EBADMSG if it misfits the catalog.
 */
int schema_owns(const struct schema *schema, const struct record *record);

/* Walks the rows, guards and statements of a record that it owns. */
bool schema_next_change(const struct schema *schema, struct change_cursor *cursor,
                        struct change *change);

static inline bool change_is_to_row(enum change_kind kind)
{
    return kind <= CHANGE_PREPEND;
}

static inline bool change_extends(enum change_kind kind)
{
    return kind == CHANGE_APPEND || kind == CHANGE_PREPEND;
}

/* Whether a change to a row or a statement has a definition that suits it. */
bool change_fits(const struct catalog *catalog, const struct change *change);
