/* A session's reads, and the fills that follow its misses. */
#include "client/pending.h"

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
    char *value = session_keep(session, reply->value.length + 1);

    if (value == NULL)
        return;
    *(char *)mempcpy(value, reply->value.bytes, reply->value.length) = '\0';
    *item = (weir_item){item->key, value, reply->value.length, (uint32_t)reply->number};
}

struct reading {
    const char *verb;
    weir_item *items;
    size_t count;
    weir_pending *pending; /* for lpending, or else NULL */
};

static bool take_reply(weir_session *session, const struct reading *reading, size_t position,
                       const struct reply *reply)
{
    if (position >= reading->count)
        return reading->pending != NULL && reading->items->value == NULL &&
               pending_add(reading->pending, reply);
    if (!is_about(session, reply, reading->items[position].key))
        return false;
    if (reply->kind == REPLY_VALUE)
        keep_value(session, reply, &reading->items[position]);
    return true;
}

/* Returns false if the link has failed. */
static bool receive_items(weir_session *session, const struct reading *reading)
{
    struct reply reply;

    for (size_t i = 0; link_next(session->batch.link, &reply) == WEIR_OK; i++) {
        if (i >= reading->count && reply.kind == REPLY_END)
            return true;
        if (!take_reply(session, reading, i, &reply)) {
            batch_fail_with_reply(&session->batch, reading->verb, &reply);
            return true;
        }
    }
    return false;
}

static void forget_values(const struct reading *reading)
{
    for (size_t i = 0; i < reading->count; i++)
        reading->items[i] = (weir_item){.key = reading->items[i].key};
}

static weir_status read_items(weir_session *session, weir_lease lease,
                              const struct reading *reading)
{
    struct batch *batch = &session->batch;

    forget_values(reading);
    if (!session_takes_keys(session) || !batch_check_count(batch, reading->count) ||
        reading->count == 0)
        return batch_status(batch);

    session_add(session, reading->verb);
    bytes_add_word(&batch->requests, lease == WEIR_SHARED ? "S" : "X");
    for (size_t i = 0; i < reading->count; i++)
        batch_add_key(batch, " ", reading->items[i].key);
    bytes_add_text(&batch->requests, "\r\n");
    if (!batch_connect(batch))
        return batch_status(batch);

    if (!session_send(session) || !receive_items(session, reading))
        batch_fail_with_link(batch);
    session_finish(session);
    if (!batch_is_sound(batch))
        forget_values(reading);
    return batch_status(batch);
}

weir_status weir_session_get(weir_session *session, weir_lease lease, weir_item *items,
                             size_t count)
{
    return read_items(session, lease, &(struct reading){"lget", items, count, NULL});
}

weir_status weir_session_get_pending(weir_session *session, weir_lease lease, weir_item *item,
                                     weir_pending **pending)
{
    weir_pending *list = session_keep(session, sizeof(*list));

    if (list != NULL)
        *list = (weir_pending){.session = session};

    weir_status status = read_items(session, lease, &(struct reading){"lpending", item, 1, list});

    *pending = status == WEIR_OK ? list : NULL;
    return status;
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
