/* Lets a node start during an outage, on what its journal remembers of the last start. */
#pragma once

#include "base/config.h"

/*
 * Settles key_type and arguments for a database from the journal's catalog. Returns false unless
 * all its keyspaces and statements are there as they are configured, and so have been checked.
 */
bool recall_database(struct config *config, const struct database_config *database);
