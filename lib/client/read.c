/* A session's reads, and the fills that follow its misses. */
#include "client/session.h"

#include <stdlib.h>

static bool is_about(const weir_session *session, const struct reply *reply, const char *key)
{
    const char *prefix = client_namespace(session->batch.client);
    size_t prefix_bytes = strlen(prefix);
    size_t key_bytes = strlen(key);

    return (reply->kind == REPLY_VALUE || reply->kind == REPLY_LEASE) &&
           reply->text.length == prefix_bytes + key_bytes &&
           memcmp(reply->text.bytes, prefix, prefix_bytes) == 0 &&
           memcmp(reply->text.bytes + prefix_bytes, key, key_bytes) == 0;
}

static void keep_value(weir_session *session, const struct reply *reply, weir_item *item)
{
    struct kept_value *kept = malloc(sizeof(*kept) + reply->value.length + 1);

    if (kept == NULL) {
        BATCH_FAIL(&session->batch, WEIR_NO_MEMORY, "no memory for the value of %s", item->key);
        return;
    }
    *(char *)mempcpy(kept->bytes, reply->value.bytes, reply->value.length) = '\0';
    kept->next = session->values;
    session->values = kept;
    *item = (weir_item){item->key, kept->bytes, reply->value.length, (uint32_t)reply->number};
}

/* Returns false if the link has failed. */
static bool receive_items(weir_session *session, weir_item *items, size_t count)
{
    struct reply reply;

    for (size_t i = 0; link_next(session->batch.link, &reply) == WEIR_OK; i++) {
        if (i == count && reply.kind == REPLY_END)
            return true;
        if (i == count || !is_about(session, &reply, items[i].key)) {
            batch_fail_with_reply(&session->batch, "lget", &reply);
            return true;
        }
        if (reply.kind == REPLY_VALUE)
            keep_value(session, &reply, &items[i]);
    }
    return false;
}

static void forget_values(weir_item *items, size_t count)
{
    for (size_t i = 0; i < count; i++)
        items[i] = (weir_item){.key = items[i].key};
}

weir_status weir_session_get(weir_session *session, weir_lease lease, weir_item *items,
                             size_t count)
{
    struct batch *batch = &session->batch;

    forget_values(items, count);
    if (!session_takes_keys(session) || !batch_check_count(batch, count) || count == 0)
        return batch_status(batch);

    session_add(session, "lget");
    bytes_add_word(&batch->requests, lease == WEIR_SHARED ? "S" : "X");
    for (size_t i = 0; i < count; i++)
        batch_add_key(batch, " ", items[i].key);
    bytes_add_text(&batch->requests, "\r\n");
    if (!batch_connect(batch))
        return batch_status(batch);

    if (!session_send(session) || !receive_items(session, items, count))
        batch_fail_with_link(batch);
    session_finish(session);
    if (!batch_is_sound(batch))
        forget_values(items, count);
    return batch_status(batch);
}

/* NOT_STORED does not say whether the session has been aborted, but the renewal does. */
weir_status weir_session_fill(weir_session *session, const char *key, const void *value,
                              size_t length, uint32_t flags, int64_t exptime)
{
    if (session_takes_keys(session)) {
        session_add_deferred(session, "lfill");
        session_add_item(session, key, (struct span){value, length}, flags, exptime);
    }
    return weir_session_renew(session);
}
