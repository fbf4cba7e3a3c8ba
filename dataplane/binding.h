/*
 * Binds a data_dir to the journal that it has served with. A node that went on with another, as
 * when a volume is not mounted, would lack acknowledged writes, and they would drain over newer
 * ones if their journal came back.
 */
#pragma once

#include "base/config.h"
#include "journal/medium.h"

/* Opens journal.path, unless data_dir is bound to a journal that is not the one there. */
struct medium *binding_open_medium(const struct config *config, struct error *error);

/* Call it once the medium holds a journal, and before any write to that is acknowledged. */
int binding_record(const struct config *config, const struct medium *medium, struct error *error);
