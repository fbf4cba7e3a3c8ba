/* Requests for one server, as they are written. A batch keeps its first failure. */
#pragma once

#include "client/client.h"

#define KEYS_MAX 4096 /* in one request */

struct batch {
    weir_client *client;
    struct link *link; /* NULL until a key has chosen it */
    uint32_t server;   /* the link's position in libmemcached's list */
    struct bytes requests;
    struct failure failure;
};

#define BATCH_FAIL(batch, ...)                                                              \
    ((batch)->failure.status == WEIR_OK ? (void)failure_set(&(batch)->failure, __VA_ARGS__) \
                                        : (void)0)

static inline bool batch_is_sound(const struct batch *batch)
{
    return batch->failure.status == WEIR_OK;
}

/* Reports the batch's failure, if it has one. */
weir_status batch_status(struct batch *batch);

/* These check what they are given, and fail the batch if it will not do. */
bool batch_check_word(struct batch *batch, const char *what, const char *word, size_t prefix_bytes);
bool batch_check_value(struct batch *batch, const void *value, size_t length);
bool batch_check_count(struct batch *batch, size_t count);
bool batch_route(struct batch *batch, const char *key);

/* Routes the key, and adds it in its namespace after `separator`. */
void batch_add_key(struct batch *batch, const char *separator, const char *key);

/* Readies the link. If it returns false, the batch has failed and nothing was sent. */
bool batch_connect(struct batch *batch);

/* Takes on the link's failure. */
void batch_fail_with_link(struct batch *batch);

/* Fails the batch for a reply that is not the one hoped for, to the request that `what` names. */
void batch_fail_with_reply(struct batch *batch, const char *what, const struct reply *reply);
