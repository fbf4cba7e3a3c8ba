/* Making a node's journal from a backup. */
#pragma once

#include "base/config.h"

/* Asks each database how far it is, so that nothing is applied twice. The node must be stopped. */
int restore_journal(const struct config *config, const char *backup_path, bool may_replace,
                    struct error *error);
