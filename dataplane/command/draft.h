/* What a session's change would make of one key, worked out before anything is changed. */
#pragma once

#include "command/session.h"

struct draft {
    struct version *version;
    enum version_kind kind;
    uint8_t guard_bytes;
    bool is_derived;
    bool extends; /* `bytes` follow the value that the session sees */
    struct span bytes;
    uint32_t flags;
    uint32_t expires_s;
    uint32_t length;
    uint32_t base_length;
};

struct change_context {
    struct executor *executor;
    struct call *call;
    struct session *session;
    const struct statement_config *statement; /* of an lwrite */
};

static inline bool change_reads_value(const struct request *request)
{
    return request->command == COMMAND_STORE
               ? request->mode != STORE_SET
               : request->command != COMMAND_DELETE && request->command != COMMAND_SESSION_WRITE;
}

/* Both need the key's lock and its X lease. */
enum status draft_make(const struct change_context *context, const struct edit *edit,
                       struct draft *draft);

/* Returns false if there is no memory. */
bool draft_apply(const struct change_context *context, const struct edit *edit,
                 const struct draft *draft);
