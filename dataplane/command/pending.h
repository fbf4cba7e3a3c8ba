/*
 * The undrained statements that name a key, for lpending. The key's guard in the store leads to the
 * latest commit that names it, and each guard in the journal leads to the one before.
 */
#pragma once

#include "command/command.h"

#define PENDING_STATEMENTS_MAX 4096
/* Of the records that are searched, which holds up all sessions. Their arguments fit a key set. */
#define PENDING_RECORD_BYTES_MAX MULTIAPPEND_BYTES_MAX

struct listed_statement {
    uint64_t lsn;
    const struct statement_config *statement;
    struct span arguments;
};

/* It lasts until the executor's next command. */
struct pending_list {
    const struct listed_statement *statements; /* oldest first, and all for one database */
    size_t count;
};

/* Needs the key's lock. Returns false if they cannot be listed, so that the reader has to wait. */
bool pending_find(struct executor *executor, struct call *call, struct key key,
                  struct pending_list *list);

void pending_reply(const struct executor *executor, const struct pending_list *list,
                   struct buffer *output);
