/*
 * The session verbs. Each is called under the sessions' lock, with a session that is not aborted.
 */
#pragma once

#include "command/command.h"

typedef enum step session_command(struct executor *executor, struct call *call,
                                  struct session *session);

session_command session_get;
session_command session_fill;
session_command session_change;
session_command session_commit;

/* Why it cannot be committed, or NULL. */
const char *session_fault(const struct session *session);

/* Its pending version of a key, or NULL if it sees the committed one. */
struct version *session_own_version(const struct executor *executor, const struct session *session,
                                    struct key key);

/*
 * Takes a lease, under the key's lock. If it cannot, it returns NULL and either finishes the call
 * or sets `*step` to a wait.
 */
struct grant *session_lease(struct executor *executor, struct call *call, struct session *session,
                            const struct edit *edit, enum lease_mode mode, enum step *step);

enum step session_refuse_at_limit(struct executor *executor, struct call *call,
                                  const char *message);

/* The statement that an lwrite names, or NULL. */
const struct statement_config *session_statement(const struct config *config, struct span name);

static inline uint64_t session_bytes_max(const struct executor *executor)
{
    return max_u64(SESSION_BYTES_MAX, executor->node->config->node_item_max);
}

/* An edit that only journals how a session ended. It points to `outcome`. */
struct edit outcome_edit(const struct stored_outcome *outcome);
