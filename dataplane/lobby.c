#include "lobby.h"

#include "proto/login.h"
#include "worker.h"

void lobby_enter(struct connection *connection)
{
    struct worker *worker = connection->worker;

    connection->stall = STALL_LOGIN;
    connection->wait.deadline_ns = worker->now_ns + worker->node->config->auth_timeout;
    list_append(&worker->lobby, &connection->parked);
}

static void let_in(struct connection *connection)
{
    connection->stall = STALL_NONE;
    connection->wait.deadline_ns = 0;
    list_remove(&connection->parked);
}

/* It stays in the lobby, so that the deadline holds for a client that does not read. */
static void turn_away(struct connection *connection)
{
    counter_add(&connection->worker->counters->connections_unauthenticated, 1);
    connection->stall = STALL_CLOSING;
}

/* The user's name is left out of the log, where a mistake could put a password. */
static bool is_admitted(struct connection *connection, const struct login *login)
{
    struct worker *worker = connection->worker;
    char client[128];

    counter_add(&worker->counters->auth_cmds, 1);
    if (credentials_admit(&worker->node->credentials, login->user, login->password))
        return true;
    counter_add(&worker->counters->auth_errors, 1);
    connection->link->port->operations->describe(connection->link, client, sizeof(client));
    log_debug("%s failed to authenticate", client);
    return false;
}

/* Returns false if the input holds no whole request. */
static bool answer_next(struct connection *connection)
{
    struct span input = connection_input(connection);
    size_t allowed_bytes = LOBBY_BYTES_MAX - connection->lobby_bytes;
    struct span rest = {input.bytes + connection->parsed_bytes,
                        min_u64(input.length - connection->parsed_bytes, allowed_bytes)};
    struct request request;
    struct login login;
    struct parsed parsed = login_parse(&connection->parser, rest, &request, &login);

    if (!parsed.has_request) {
        if (parsed.wanted_bytes > allowed_bytes)
            turn_away(connection);
        return false;
    }
    connection->parsed_bytes += (uint32_t)parsed.used_bytes;
    connection->lobby_bytes += (uint16_t)parsed.used_bytes;
    if (login.is_offered && is_admitted(connection, &login)) {
        login_accept(&connection->parser, &request);
        let_in(connection);
    } else if (request.options & REQUEST_CLOSE ||
               ++connection->lobby_requests == LOBBY_REQUESTS_MAX) {
        turn_away(connection);
    }
    proto_reply(&connection->parser, &request, &(struct result){0}, &connection->output);
    return true;
}

static void evict_overdue(struct worker *worker)
{
    LIST_EACH (node, &worker->lobby) {
        struct connection *connection = CONTAINER_OF(node, struct connection, parked);

        if (worker->now_ns < connection->wait.deadline_ns)
            return;
        if (connection->stall == STALL_LOGIN)
            turn_away(connection);
        connection_close(connection, true);
    }
}

NEVER_INLINE void lobby_serve(struct worker *worker)
{
    LIST_EACH (node, &worker->ready) {
        struct connection *connection = CONTAINER_OF(node, struct connection, ready);

        while (connection->stall == STALL_LOGIN && answer_next(connection))
            continue;
        if (connection->stall == STALL_LOGIN && connection->has_ended)
            connection->stall = STALL_CLOSING;
    }
    evict_overdue(worker);
}
