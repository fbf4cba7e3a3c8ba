/* A session's changes to single keys. */
#include "client/session.h"

#include <inttypes.h>

void session_add_item(weir_session *session, const char *key, struct span value, uint32_t flags,
                      int64_t exptime)
{
    struct batch *batch = &session->batch;

    if (exptime > INT32_MAX)
        BATCH_FAIL(batch, WEIR_INVALID, "exptime %" PRId64 " does not fit in 31 bits", exptime);
    if (!batch_check_value(batch, value.bytes, value.length))
        return;
    batch_add_key(batch, " ", key);
    bytes_add_number(&batch->requests, flags);
    if (exptime < 0)
        bytes_add_word(&batch->requests, "-1");
    else
        bytes_add_number(&batch->requests, (uint64_t)exptime);
    bytes_add_number(&batch->requests, value.length);
    bytes_add_block(&batch->requests, value.bytes, value.length);
}

weir_status weir_session_set(weir_session *session, const char *key, const void *value,
                             size_t length, uint32_t flags, int64_t exptime)
{
    if (!session_takes_keys(session))
        return batch_status(&session->batch);
    session_add_deferred(session, "lset");
    session_add_item(session, key, (struct span){value, length}, flags, exptime);
    return session_end_change(session);
}

weir_status weir_session_append(weir_session *session, const char *key, const void *value,
                                size_t length)
{
    if (!session_takes_keys(session))
        return batch_status(&session->batch);
    session_add_deferred(session, "lappend");
    session_add_item(session, key, (struct span){value, length}, 0, 0);
    return session_end_change(session);
}

weir_status weir_session_delete(weir_session *session, const char *key)
{
    if (!session_takes_keys(session))
        return batch_status(&session->batch);
    session_add_deferred(session, "ldelete");
    batch_add_key(&session->batch, " ", key);
    bytes_add_text(&session->batch.requests, "\r\n");
    return session_end_change(session);
}

static weir_status ask_for_number(weir_session *session, const char *verb, uint64_t *result)
{
    struct reply reply;

    session->change_count++;
    if (!session_ask(session, &reply))
        return batch_status(&session->batch);
    if (reply.kind == REPLY_NOT_FOUND)
        return failure_set(&session->batch.client->failure, WEIR_NOT_FOUND, "%s: no such key",
                           verb);
    if (reply.kind == REPLY_NUMBER)
        *result = reply.number;
    else
        batch_fail_with_reply(&session->batch, verb, &reply);
    return batch_status(&session->batch);
}

static weir_status count(weir_session *session, const char *verb, const char *key, uint64_t delta,
                         uint64_t *result)
{
    struct batch *batch = &session->batch;

    if (!session_takes_keys(session))
        return batch_status(batch);
    if (result != NULL)
        session_add(session, verb);
    else
        session_add_deferred(session, verb);
    batch_add_key(batch, " ", key);
    bytes_add_number(&batch->requests, delta);
    if (result != NULL)
        return ask_for_number(session, verb, result);
    bytes_add_text(&batch->requests, "\r\n");
    return session_end_change(session);
}

weir_status weir_session_increment(weir_session *session, const char *key, uint64_t delta,
                                   uint64_t *result)
{
    return count(session, "lincr", key, delta, result);
}

weir_status weir_session_decrement(weir_session *session, const char *key, uint64_t delta,
                                   uint64_t *result)
{
    return count(session, "ldecr", key, delta, result);
}
