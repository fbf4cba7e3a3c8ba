/* multiappend, alone and in a session. */
#include "client/session.h"

static void add_parts(struct batch *batch, const weir_part *parts, size_t count)
{
    if (!batch_check_count(batch, count))
        return;
    bytes_add_number(&batch->requests, count);
    bytes_add_text(&batch->requests, "\r\n");
    for (size_t i = 0; i < count && batch_check_value(batch, parts[i].value, parts[i].length);
         i++) {
        batch_add_key(batch, "", parts[i].key);
        bytes_add_number(&batch->requests, parts[i].length);
        bytes_add_block(&batch->requests, parts[i].value, parts[i].length);
    }
}

weir_status weir_session_multiappend(weir_session *session, const weir_part *parts, size_t count)
{
    if (!session_takes_keys(session) || count == 0)
        return batch_status(&session->batch);
    session_add_deferred(session, "lmultiappend");
    add_parts(&session->batch, parts, count);
    return session_end_change(session);
}

static void send_alone(struct batch *batch)
{
    struct link *link = batch->link;
    struct reply reply;

    if (link_ask(link, bytes_span(&batch->requests), 1, &reply) == WEIR_OK) {
        if (reply.kind == REPLY_STORED)
            return;
        batch_fail_with_reply(batch, "multiappend", &reply);
        if (batch->failure.status != WEIR_PROTOCOL_ERROR)
            return;
    }
    if (link->unsent.length > 0)
        batch_fail_with_link(batch);
    else
        failure_set(&batch->failure, WEIR_OUTCOME_UNKNOWN, "multiappend was sent, and then %s",
                    link->failure.message);
}

weir_status weir_multiappend(weir_client *client, const weir_part *parts, size_t count)
{
    struct batch batch = {.client = client};
    weir_status status = client_check(client);

    if (status != WEIR_OK || count == 0)
        return status;
    bytes_add_text(&batch.requests, "multiappend");
    add_parts(&batch, parts, count);
    if (batch_connect(&batch))
        send_alone(&batch);
    status = batch_status(&batch);
    bytes_free(&batch.requests);
    return status;
}
