#include "client/session.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

#define BUFFERED_BYTES_MAX (16 * MIB)

/* 128 bits from the kernel for each, so that neither fork() nor a cloned machine repeats one. */
static bool make_id(char id[SESSION_ID_BYTES + 1])
{
    uint8_t random[SESSION_ID_BYTES / 2];

    while (getrandom(random, sizeof(random), 0) < 0) {
        if (errno != EINTR)
            return false;
    }
    for (size_t i = 0; i < sizeof(random); i++) {
        id[2 * i] = "0123456789abcdef"[random[i] / 16];
        id[2 * i + 1] = "0123456789abcdef"[random[i] % 16];
    }
    return true;
}

static void add_time(weir_session *session, const char *name, uint64_t ms)
{
    char word[32];

    if (ms > 0) {
        snprintf(word, sizeof(word), "%s=%" PRIu64, name, ms);
        bytes_add_word(&session->batch.requests, word);
    }
}

weir_status session_begin(weir_client *client, uint64_t age_ms, weir_session **session)
{
    *session = NULL;
    if (client_check(client) != WEIR_OK)
        return WEIR_INVALID;

    weir_session *new = calloc(1, sizeof(*new));

    if (new == NULL || !make_id(new->id)) {
        failure_set(&client->failure, WEIR_NO_MEMORY, "no %s for a session",
                    new == NULL ? "memory" : "random bytes");
        free(new);
        return WEIR_NO_MEMORY;
    }
    new->batch.client = client;
    session_add_deferred(new, "lbegin");
    if (client->options[WEIR_OPTION_NO_WAIT])
        bytes_add_word(&new->batch.requests, "nowait");
    add_time(new, "ttl", client->options[WEIR_OPTION_LEASE_MS]);
    add_time(new, "age", age_ms);
    bytes_add_text(&new->batch.requests, "\r\n");
    *session = new;
    return WEIR_OK;
}

weir_status weir_session_begin(weir_client *client, weir_session **session)
{
    return session_begin(client, 0, session);
}

bool session_is_open(weir_session *session)
{
    if (session->is_over)
        BATCH_FAIL(&session->batch, WEIR_INVALID, "the session is over");
    return batch_is_sound(&session->batch);
}

bool session_takes_keys(weir_session *session)
{
    if (session_is_open(session) && session->is_validated)
        BATCH_FAIL(&session->batch, WEIR_INVALID, "a validated session cannot read or change keys");
    return batch_is_sound(&session->batch);
}

void *session_keep(weir_session *session, size_t bytes)
{
    struct kept *kept = malloc(sizeof(*kept) + bytes);

    if (kept == NULL) {
        BATCH_FAIL(&session->batch, WEIR_NO_MEMORY, "no memory for %zu bytes that were read",
                   bytes);
        return NULL;
    }
    kept->next = session->kept;
    session->kept = kept;
    return kept->bytes;
}

void session_add(weir_session *session, const char *verb)
{
    bytes_add_text(&session->batch.requests, verb);
    bytes_add_word(&session->batch.requests, session->id);
}

void session_add_deferred(weir_session *session, const char *verb)
{
    bytes_add(&session->deferred, &session->batch.requests.length, sizeof(size_t));
    session->batch.requests.failed |= session->deferred.failed;
    session_add(session, verb);
}

weir_status session_end_change(weir_session *session)
{
    session->change_count++;
    if (session->batch.requests.length > BUFFERED_BYTES_MAX)
        return weir_session_renew(session);
    return batch_status(&session->batch);
}

/* Names the request by its verb and the word after the id, such as a key. */
static void fail_deferred(weir_session *session, const char *request, const struct reply *reply)
{
    int verb_bytes = (int)strcspn(request, " ");
    const char *subject = request + verb_bytes + 1 + SESSION_ID_BYTES;
    int subject_bytes = subject[0] == ' ' ? 1 + (int)strcspn(subject + 1, " \r") : 0;
    char what[300];

    snprintf(what, sizeof(what), "%.*s%.*s", verb_bytes, request, subject_bytes, subject);
    batch_fail_with_reply(&session->batch, what, reply);
}

static bool is_carried_out(const char *request, enum reply_kind kind)
{
    /* A fill that finds no room only leaves the key uncached. */
    if (kind == REPLY_SERVER_ERROR)
        return strncmp(request, "lfill ", strlen("lfill ")) == 0;
    return kind == REPLY_OK || kind == REPLY_STORED || kind == REPLY_NOT_STORED ||
           kind == REPLY_DELETED || kind == REPLY_NOT_FOUND || kind == REPLY_NUMBER;
}

bool session_send(weir_session *session)
{
    struct batch *batch = &session->batch;

    session->is_running = true;
    link_start(batch->link, bytes_span(&batch->requests));
    for (size_t at = 0; at < session->deferred.length; at += sizeof(size_t)) {
        struct reply reply;
        size_t offset;

        memcpy(&offset, session->deferred.start + at, sizeof(offset));
        if (link_next(batch->link, &reply) != WEIR_OK)
            return false;
        if (is_carried_out(batch->requests.start + offset, reply.kind))
            continue;
        if (reply.kind < REPLY_ABORT || reply.kind == REPLY_UNKNOWN) {
            link_reject(batch->link, &reply);
            return false;
        }
        fail_deferred(session, batch->requests.start + offset, &reply);
    }
    return true;
}

void session_finish(weir_session *session)
{
    link_finish(session->batch.link);
    session->batch.requests.length = 0;
    session->deferred.length = 0;
}

bool session_ask(weir_session *session, struct reply *reply)
{
    struct batch *batch = &session->batch;

    *reply = (struct reply){0};
    bytes_add_text(&batch->requests, "\r\n");
    if (!batch_connect(batch))
        return false;
    if (!session_send(session) || link_next(batch->link, reply) != WEIR_OK)
        batch_fail_with_link(batch);
    session_finish(session);
    return batch_is_sound(batch);
}

weir_status session_ask_ok(weir_session *session, const char *verb)
{
    struct reply reply;

    if (session_ask(session, &reply) && reply.kind != REPLY_OK)
        batch_fail_with_reply(&session->batch, verb, &reply);
    return batch_status(&session->batch);
}

weir_status weir_session_renew(weir_session *session)
{
    if (!session_is_open(session))
        return batch_status(&session->batch);
    session_add(session, "lrenew");
    return session_ask_ok(session, "lrenew");
}

/* If this fails, or a silent server is not worth another wait, the leases expire. */
static void abort_session(weir_session *session, bool is_unsure)
{
    struct batch *batch = &session->batch;
    bool is_in_reach =
        batch->failure.status != WEIR_TIMEOUT && batch->failure.status != WEIR_UNREACHABLE;

    if (session->is_running && is_in_reach && batch->client->owner == getpid() &&
        link_prepare(batch->link, NO_DEADLINE) == WEIR_OK) {
        char request[64];
        struct reply reply;

        snprintf(request, sizeof(request), "labort %s%s\r\n", session->id,
                 is_unsure ? " unsure" : "");
        link_ask(batch->link, (struct span){request, strlen(request)}, 1, &reply);
    }
    session->is_running = false;
    session->is_over = true;
}

void weir_session_abort(weir_session *session)
{
    abort_session(session, false);
}

void weir_session_end(weir_session *session)
{
    if (session == NULL)
        return;
    abort_session(session, session->is_validated);
    for (struct kept *kept = session->kept, *next; kept != NULL; kept = next) {
        next = kept->next;
        free(kept);
    }
    bytes_free(&session->batch.requests);
    bytes_free(&session->deferred);
    free(session);
}
