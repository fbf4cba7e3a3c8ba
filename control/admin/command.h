/* The admin commands of admin/commands.def. None blocks: one that must wait is asked again. */
#pragma once

#include "supervisor.h"

/* One request. Set the first two fields, and zero the rest. */
struct call {
    struct supervisor *supervisor;
    const json_t *request; /* NULL if it was not JSON */

    bool has_begun;
    bool has_noted;
    uint64_t target_lsn;
    uint64_t ticket;
    uint64_t ticket_drain; /* a ticket is good for one drain only */
    struct inquiry *inquiry;
};

/* Returns the next message for the client, as admin/admin.h has them, or NULL for none yet. */
typedef json_t *call_function(struct call *call);

call_function command_advance;

/* Frees what the call holds, whether it has been answered or not. */
void call_end(struct call *call);

#define NODE_COMMAND(name, ...) call_function run_##name;
#define QUERY(name, ...) call_function run_##name;
#include "admin/commands.def"

/* The rest is for those functions. */

/* It is "" if there is no such operand. */
const char *call_operand(const struct call *call, size_t index);

/*
 * NULL unless a dataplane serves, and for a moment in a change of configuration. One that has gone
 * may not have shown all that is durable.
 */
struct attachment *call_attachment(const struct call *call);

/*
 * Asks the dataplane, once in a call and as soon as one serves. Returns NULL until it has answered,
 * and then the last message: its result, or why there is none.
 */
json_t *call_inquire(struct call *call, enum inquiry_kind kind, struct span question);

/* Last messages. The first takes the result. */
json_t *call_succeed(json_t *result);
json_t *call_refuse(const char *cause);
