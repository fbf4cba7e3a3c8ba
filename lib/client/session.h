/*
 * A session's requests gather in its batch. Those that need no answer at once are "deferred", and
 * go with the next that does. All of them are answered by one line each.
 */
#pragma once

#include "client/batch.h"

#define SESSION_ID_BYTES 32

struct kept {
    struct kept *next;
    max_align_t bytes[];
};

struct weir_session {
    struct batch batch;
    char id[SESSION_ID_BYTES + 1];
    struct bytes deferred; /* for each, a size_t that says where in the batch it starts */
    uint64_t change_count;
    bool is_running; /* the server may have it, and has not been told how it ends */
    bool is_validated;
    bool is_over;
    struct kept *kept;
};

/* weir_session_begin(), for work whose first attempt began `age_ms` ago, unless that is 0. */
weir_status session_begin(weir_client *client, uint64_t age_ms, weir_session **session);

/* These fail a session that is past the call, and return whether it is sound. */
bool session_is_open(weir_session *session);
bool session_takes_keys(weir_session *session);

/* Memory that lasts until the session ends. If there is none, it fails the session. */
void *session_keep(weir_session *session, size_t bytes);

/* Starts a request: its verb and the id. */
void session_add(weir_session *session, const char *verb);
void session_add_deferred(weir_session *session, const char *verb);

/* Adds the rest of lset and its kin. */
void session_add_item(weir_session *session, const char *key, struct span value, uint32_t flags,
                      int64_t exptime);

/* Counts the change that was just added, and sends the batch if it has grown large. */
weir_status session_end_change(weir_session *session);

/*
 * On a connected batch, sends it and reads the answers to deferred requests. A refusal among them
 * fails the session. Returns false if the link has failed, which is left for the caller to judge.
 */
bool session_send(weir_session *session);

/* Ends the exchange, and empties the batch. */
void session_finish(weir_session *session);

/*
 * Ends the line of the last request, sends all, and gives that request's reply. Returns false if
 * the session has failed instead.
 */
bool session_ask(weir_session *session, struct reply *reply);

/* The same, for a request whose only good answer is OK. */
weir_status session_ask_ok(weir_session *session, const char *verb);

/* Calls `attempt` with a new session each time, for as long as weir_run() would. */
weir_status run_attempts(weir_client *client, weir_work *attempt, void *context);
