/*
 * Checks a new configuration against its databases. It blocks, so it runs on a thread of the pool.
 */
#pragma once

#include "base/config.h"

struct vetting {
    const struct config *before;
    struct config *after; /* its key_type and arguments are settled */
    bool may_create;
    uint64_t journal_id; /* 0 if there is no journal */

    int status;
    struct error error;
    uint32_t continued;  /* as in struct config_terms */
    uint64_t stored_lsn; /* the furthest that any database at a new address says that it is */
};

/*
 * A database is left alone, and may be away, if nothing that it would be asked about has changed.
 */
void vet(struct vetting *vetting);
