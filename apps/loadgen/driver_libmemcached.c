/* One connection through libmemcached's ordinary blocking calls, as an application makes them. */
#include "run.h"

#include "base/clock.h"

#include <errno.h>
#include <libmemcached/memcached.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define IDLE_US 2000
#define RECONNECT_DELAY_US 50000

/* Returns NULL unless the server has answered on the new connection. */
static memcached_st *open_client(struct runner *runner)
{
    const struct options *options = runner->run->options;
    uint64_t timeout_ms = runner->run->timeout_ns / NS_PER_MS;
    memcached_st *client = memcached_create(NULL);

    if (client == NULL) {
        runner_cannot_connect(runner, strerror(ENOMEM));
        return NULL;
    }
    memcached_behavior_set(client, MEMCACHED_BEHAVIOR_BINARY_PROTOCOL,
                           options->protocol == PROTOCOL_BINARY);
    memcached_behavior_set(client, MEMCACHED_BEHAVIOR_TCP_NODELAY, true);
    memcached_behavior_set(client, MEMCACHED_BEHAVIOR_CONNECT_TIMEOUT, timeout_ms);
    memcached_behavior_set(client, MEMCACHED_BEHAVIOR_POLL_TIMEOUT, timeout_ms);
    memcached_server_add(client, address_host(&options->server_address).text,
                         address_port(&options->server_address));
    if (memcached_version(client) == MEMCACHED_SUCCESS)
        return client;
    runner_cannot_connect(runner, memcached_last_error_message(client));
    memcached_free(client);
    return NULL;
}

static enum outcome outcome_of(memcached_return_t status)
{
    switch (status) {
    case MEMCACHED_SUCCESS:
        return OUTCOME_DONE;
    case MEMCACHED_NOTFOUND:
    case MEMCACHED_NOTSTORED:
        return OUTCOME_MISS;
    case MEMCACHED_SERVER_ERROR:
    case MEMCACHED_SERVER_MEMORY_ALLOCATION_FAILURE:
    case MEMCACHED_MEMORY_ALLOCATION_FAILURE:
    case MEMCACHED_E2BIG:
        return OUTCOME_REFUSED;
    case MEMCACHED_CONNECTION_FAILURE:
    case MEMCACHED_ERRNO:
    case MEMCACHED_WRITE_FAILURE:
        return OUTCOME_CUT_OFF;
    default:
        return OUTCOME_ABANDONED;
    }
}

/* Returns whether the connection is still good. */
static bool perform(struct runner *runner, memcached_st *client, const struct operation *operation,
                    char *piece)
{
    const struct value_format *format = &runner->run->format;
    memcached_return_t status = MEMCACHED_FAILURE;
    size_t length = 0;
    uint32_t flags = 0;
    char *value = NULL;

    if (operation->verb == VERB_GET) {
        value = memcached_get(client, operation->name, operation->name_length, &length, &flags,
                              &status);
    } else {
        value_make_piece(format, operation->key, operation->version, piece);
        status = (operation->verb == VERB_SET ? memcached_set : memcached_append)(
            client, operation->name, operation->name_length, piece,
            value_piece_bytes(format, operation->key), 0, 0);
    }

    struct reply reply = {flags == 0 ? outcome_of(status) : OUTCOME_GARBLED, {value, length}};

    if (value == NULL) {
        reply.bytes.bytes = memcached_strerror(client, status);
        reply.bytes.length = strlen(reply.bytes.bytes);
    }
    runner_finish(runner, operation, &reply, clock_monotonic_ns());
    free(value);
    return reply.outcome == OUTCOME_DONE || reply.outcome == OUTCOME_MISS;
}

static void serve(struct runner *runner, memcached_st *client, char *piece)
{
    struct operation operation;

    while (run_phase(runner->run) != PHASE_DONE) {
        if (!runner_next(runner, &operation, clock_monotonic_ns()))
            usleep(IDLE_US);
        else if (!perform(runner, client, &operation, piece))
            return;
    }
}

/* After any failure it takes a new handle, since the old one would shun the server for seconds. */
int drive_libmemcached(struct runner *runner, struct error *error)
{
    char *piece = malloc(runner->run->format.piece_bytes);

    if (piece == NULL)
        return error_set(error, ENOMEM, "no memory for a value");
    while (run_phase(runner->run) != PHASE_DONE) {
        memcached_st *client = open_client(runner);

        if (client == NULL) {
            usleep(RECONNECT_DELAY_US);
            continue;
        }
        runner_connected(runner);
        serve(runner, client, piece);
        runner_disconnected(runner);
        memcached_free(client);
    }
    free(piece);
    return 0;
}
