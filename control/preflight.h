/* What must hold before a dataplane may acknowledge writes. These calls block. */
#pragma once

#include "base/config.h"

/*
 * Checks every database, table and statement, and settles key_type and arguments. With
 * `may_create`, also makes what is missing and may be made; without it, changes nothing. A
 * start goes on without a database that is away, if the journal knows all that is configured for
 * it.
 */
int preflight_databases(struct config *config, bool may_create, struct error *error);

/* The same for the databases whose bits are `chosen`, all of which must answer. */
int preflight_some(struct config *config, uint32_t chosen, bool opens_all, bool may_create,
                   struct error *error);

/*
 * Checks that a database is not ahead of a journal that ends at `end_lsn`, and says how far it is.
 * One that cannot be asked now is at 0, and is checked by its drainer when it can be.
 */
int preflight_progress(const struct config *config, const struct database_config *database,
                       uint64_t journal_id, uint64_t end_lsn, uint64_t *stored_lsn,
                       struct error *error);

/* Checks that every pending write has a database to go to. */
int preflight_pending(const struct config *config, struct error *error);

/*
 * While no dataplane runs: checks the same, and that no
 * database is ahead of the journal. Whether the journal itself is sound is the dataplane's to say.
 */
int preflight_journal(const struct config *config, struct error *error);
