/* The admin commands of admin/commands.def. None blocks: one that must wait is asked again. */
#pragma once

#include "supervisor.h"

/* One request. Set the first two fields, and zero the rest. */
struct call {
    struct supervisor *supervisor;
    const char *words;

    const char *operands;
    bool has_begun;
    bool has_noted;
    uint64_t target_lsn;
    uint64_t ticket;
    uint64_t ticket_attachment; /* a ticket is good for one attachment's drain only */
};

/* Returns the next message for the client, as admin/admin.h describes them, or NULL for none yet.
 */
json_t *command_advance(struct call *call);
