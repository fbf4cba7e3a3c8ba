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

/*
 * While no dataplane runs: checks that every pending write has a database to go to, and that no
 * database is ahead of the journal. Whether the journal itself is sound is the dataplane's to say.
 */
int preflight_journal(const struct config *config, struct error *error);
