/* What the answers in this folder share. All run on the main thread. */
#pragma once

#include "admin/json.h"
#include "answer.h"
#include "base/escape.h"

/*
 * Halts a worker, and takes the sessions' lock in its place. Every session waits meanwhile, so the
 * caller only copies, and describes afterwards.
 */
struct executor *inspection_begin(struct crew *crew);
void inspection_end(struct crew *crew, struct executor *executor);

struct session_id {
    uint8_t length; /* 0 for a plain write */
    char bytes[SESSION_ID_BYTES_MAX];
};

struct session_id session_id_of(const struct session *session);
json_t *session_id_describe(const struct session_id *id);
const char *session_state_of(const struct session *session);
