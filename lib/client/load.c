/* Get-or-load: a plain get, and after a miss a session that has the right to fill. */
#include "client/pending.h"

#include <stdlib.h>

struct weir_load {
    weir_client *client;
    const char *key;
    weir_loader *loader;
    weir_patcher *patcher; /* instead */
    void *context;
    weir_status loader_status;

    char *value;
    size_t length;
    uint32_t flags;
    int64_t exptime;
};

weir_status weir_load_set(weir_load *load, const void *value, size_t length, uint32_t flags,
                          int64_t exptime)
{
    struct batch check = {.client = load->client};

    if (!batch_check_value(&check, value, length))
        return batch_status(&check);
    free(load->value);
    load->value = malloc(length + 1);
    if (load->value == NULL)
        return failure_set(&load->client->failure, WEIR_NO_MEMORY, "no memory for the value of %s",
                           load->key);
    if (length > 0)
        memcpy(load->value, value, length);
    load->value[length] = '\0';
    load->length = length;
    load->flags = flags;
    load->exptime = exptime;
    return WEIR_OK;
}

/*
 * Most failures count as misses. The session then reconnects at once, where libmemcached would
 * shun the server for a while, and names the cause if it fails too.
 */
static weir_status get_plainly(weir_load *load)
{
    memcached_st *memcached = load->client->memcached;
    size_t key_bytes = strlen(load->key);
    memcached_return_t code = memcached_mget(memcached, &load->key, &key_bytes, 1);
    weir_status status = WEIR_NOT_FOUND;
    memcached_result_st result;

    if (code == MEMCACHED_SUCCESS && memcached_result_create(memcached, &result) != NULL) {
        while (memcached_fetch_result(memcached, &result, &code) != NULL)
            status =
                weir_load_set(load, memcached_result_value(&result),
                              memcached_result_length(&result), memcached_result_flags(&result), 0);
        memcached_result_free(&result);
    }
    if (status == WEIR_NOT_FOUND && code == MEMCACHED_TIMEOUT)
        return failure_set(&load->client->failure, WEIR_TIMEOUT, "get %s: no reply in time",
                           load->key);
    return status;
}

static weir_status call_loader(weir_load *load, weir_pending *pending)
{
    free(load->value);
    load->value = NULL;

    weir_status status = pending != NULL ? load->patcher(load->key, load, pending, load->context)
                                         : load->loader(load->key, load, load->context);

    if (status != WEIR_OK)
        return failure_set(&load->client->failure, status, "the loader of %s returned \"%s\"",
                           load->key, weir_status_text(status));
    if (load->value == NULL)
        return failure_set(&load->client->failure, WEIR_INVALID,
                           "the loader of %s did not call weir_load_set()", load->key);
    return WEIR_OK;
}

/* Whatever becomes of the fill, the value was the database's at a moment within the call. */
static void fill_and_leave(weir_session *session, const weir_load *load)
{
    struct reply reply;

    session_add_deferred(session, "lfill");
    session_add_item(session, load->key, (struct span){load->value, load->length}, load->flags,
                     load->exptime);
    session_add(session, "labort");
    if (session_ask(session, &reply))
        session->is_running = false;
}

/* After a write that overtook the query, older statements may have been patched in over it. */
static weir_status fill_unless_overtaken(weir_session *session, const weir_load *load)
{
    if (load->loader_status == WEIR_NOT_FOUND)
        return weir_session_renew(session);
    if (load->loader_status != WEIR_OK)
        return WEIR_OK;
    return weir_session_fill(session, load->key, load->value, load->length, load->flags,
                             load->exptime);
}

/* The loader's own status never causes another attempt, so it is kept apart. */
static weir_status attempt_load(weir_session *session, void *context)
{
    weir_load *load = context;
    weir_item item = {.key = load->key};
    weir_pending *pending = NULL;
    weir_status status = load->patcher != NULL
                             ? weir_session_get_pending(session, WEIR_SHARED, &item, &pending)
                             : weir_session_get(session, WEIR_SHARED, &item, 1);

    load->loader_status = WEIR_OK;
    if (status != WEIR_OK)
        return status;
    if (item.value != NULL)
        return weir_load_set(load, item.value, item.length, item.flags, 0);
    load->loader_status = call_loader(load, pending);
    if (!batch_is_sound(&session->batch))
        return batch_status(&session->batch);
    if (pending != NULL && pending->journal != NULL && !pending->is_checked)
        return fill_unless_overtaken(session, load);
    if (load->loader_status != WEIR_OK)
        return WEIR_OK;
    fill_and_leave(session, load);
    return session->batch.failure.status == WEIR_INVALID ? batch_status(&session->batch) : WEIR_OK;
}

static weir_status get_or_load(weir_load *load)
{
    struct batch check = {.client = load->client};

    if (client_check(load->client) != WEIR_OK)
        return WEIR_INVALID;
    if (!batch_route(&check, load->key))
        return batch_status(&check);

    /* A plain get that missed would wait for the very statements that a patcher is to be given. */
    weir_status status = load->patcher != NULL ? WEIR_NOT_FOUND : get_plainly(load);

    if (status == WEIR_NOT_FOUND)
        status = run_attempts(load->client, attempt_load, load);
    return status == WEIR_OK ? load->loader_status : status;
}

static weir_status hand_over(weir_load *load, weir_status status, char **value, size_t *length,
                             uint32_t *flags)
{
    if (status != WEIR_OK) {
        free(load->value);
        *load = (weir_load){0};
    }
    *value = load->value;
    if (length != NULL)
        *length = load->length;
    if (flags != NULL)
        *flags = load->flags;
    return status;
}

weir_status weir_get_or_load(weir_client *client, const char *key, weir_loader *loader,
                             void *context, char **value, size_t *length, uint32_t *flags)
{
    weir_load load = {.client = client, .key = key, .loader = loader, .context = context};

    return hand_over(&load, get_or_load(&load), value, length, flags);
}

weir_status weir_get_or_patch(weir_client *client, const char *key, weir_patcher *patcher,
                              void *context, char **value, size_t *length, uint32_t *flags)
{
    weir_load load = {.client = client, .key = key, .patcher = patcher, .context = context};

    return hand_over(&load, get_or_load(&load), value, length, flags);
}
