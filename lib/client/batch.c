#include "client/batch.h"

#define WORD_BYTES_MAX 250

weir_status batch_status(struct batch *batch)
{
    if (batch->requests.failed)
        BATCH_FAIL(batch, WEIR_NO_MEMORY, "no memory for a request");
    return client_report(batch->client, &batch->failure);
}

static bool is_word(const char *text)
{
    for (; *text != '\0'; text++) {
        if ((uint8_t)*text <= ' ' || *text == '\x7f')
            return false;
    }
    return true;
}

bool batch_check_word(struct batch *batch, const char *what, const char *word, size_t prefix_bytes)
{
    if (word == NULL || word[0] == '\0')
        BATCH_FAIL(batch, WEIR_INVALID, "a %s is empty", what);
    else if (!is_word(word))
        BATCH_FAIL(batch, WEIR_INVALID, "a %s has a space or a control character", what);
    else if (prefix_bytes + strlen(word) > WORD_BYTES_MAX)
        BATCH_FAIL(batch, WEIR_INVALID, "%s \"%.40s...\" is longer than %d bytes", what, word,
                   WORD_BYTES_MAX);
    return batch_is_sound(batch);
}

bool batch_check_value(struct batch *batch, const void *value, size_t length)
{
    if (length > VALUE_BYTES_MAX)
        BATCH_FAIL(batch, WEIR_INVALID, "a value of %zu bytes is larger than 1 GiB", length);
    else if (value == NULL && length > 0)
        BATCH_FAIL(batch, WEIR_INVALID, "a value of %zu bytes is NULL", length);
    return batch_is_sound(batch);
}

bool batch_check_count(struct batch *batch, size_t count)
{
    if (count > KEYS_MAX)
        BATCH_FAIL(batch, WEIR_INVALID, "%zu keys are more than %d", count, KEYS_MAX);
    return batch_is_sound(batch);
}

/* Links are found by name, because libmemcached's list may change. */
static void choose_server(struct batch *batch, uint32_t server)
{
    weir_client *client = batch->client;
    const memcached_instance_st *instance =
        memcached_server_instance_by_position(client->memcached, server);
    const char *host = memcached_server_name(instance);
    bool is_unix = host[0] == '/' || strcmp(memcached_server_type(instance), "SOCKET") == 0;
    uint16_t port = is_unix ? 0 : memcached_server_port(instance);
    struct link **link = &client->links;

    while (*link != NULL && ((*link)->port != port || strcmp((*link)->host, host) != 0))
        link = &(*link)->next;
    if (*link == NULL)
        *link = link_create(client->memcached, client->login, host, port);
    if (*link == NULL)
        BATCH_FAIL(batch, WEIR_NO_MEMORY, "no memory for a connection");
    batch->link = *link;
    batch->server = server;
}

static bool has_servers(struct batch *batch)
{
    if (memcached_server_count(batch->client->memcached) == 0)
        BATCH_FAIL(batch, WEIR_INVALID, "libmemcached's list of servers is empty");
    return batch_is_sound(batch);
}

bool batch_route(struct batch *batch, const char *key)
{
    if (!batch_check_word(batch, "key", key, strlen(client_namespace(batch->client))) ||
        !has_servers(batch))
        return false;

    uint32_t server = memcached_generate_hash(batch->client->memcached, key, strlen(key));

    if (batch->link == NULL)
        choose_server(batch, server);
    else if (server != batch->server)
        BATCH_FAIL(batch, WEIR_CROSS_SERVER,
                   "key \"%s\" belongs to server %u of the list, and those before it to server %u; "
                   "keys that are used together must hash to one server",
                   key, server + 1, batch->server + 1);
    return batch_is_sound(batch);
}

void batch_add_key(struct batch *batch, const char *separator, const char *key)
{
    if (!batch_route(batch, key))
        return;
    bytes_add_text(&batch->requests, separator);
    bytes_add_text(&batch->requests, client_namespace(batch->client));
    bytes_add_text(&batch->requests, key);
}

bool batch_connect(struct batch *batch)
{
    if (batch_status(batch) != WEIR_OK)
        return false;
    if (client_check(batch->client) != WEIR_OK) {
        batch->failure = batch->client->failure;
        return false;
    }
    if (batch->link == NULL && has_servers(batch))
        choose_server(batch, 0);
    if (batch->link != NULL && link_prepare(batch->link, NO_DEADLINE) != WEIR_OK)
        batch_fail_with_link(batch);
    return batch_is_sound(batch);
}

void batch_fail_with_link(struct batch *batch)
{
    if (batch_is_sound(batch))
        batch->failure = batch->link->failure;
}

void batch_fail_with_reply(struct batch *batch, const char *what, const struct reply *reply)
{
    switch (reply->kind) {
    case REPLY_ABORT:
        BATCH_FAIL(batch, WEIR_ABORTED,
                   "%s: the session was aborted by a conflict, its lease time or a restart", what);
        break;
    case REPLY_BACK_OFF:
        BATCH_FAIL(batch, WEIR_BUSY, "%s: another session holds a lease", what);
        break;
    case REPLY_UNKNOWN:
        BATCH_FAIL(batch, WEIR_OUTCOME_UNKNOWN, "%s: the server cannot tell the outcome", what);
        break;
    case REPLY_CLIENT_ERROR:
    case REPLY_SERVER_ERROR:
        BATCH_FAIL(batch, reply->kind == REPLY_CLIENT_ERROR ? WEIR_REFUSED : WEIR_SERVER_ERROR,
                   "%s: %.*s", what, (int)reply->text.length, reply->text.bytes);
        break;
    default:
        link_reject(batch->link, reply);
        batch_fail_with_link(batch);
    }
}
