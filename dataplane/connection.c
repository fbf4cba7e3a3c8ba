#include "connection.h"

#include "lobby.h"
#include "tls/port.h"
#include "worker.h"

#include <stdlib.h>

/* With this much input that it has not got round to, a connection stops taking more. */
#define INPUT_BACKLOG_BYTES_MAX (128 * KIB)
#define TOO_MANY_CONNECTIONS "ERROR Too many open connections\r\n"

void connection_wake(struct connection *connection)
{
    if (list_is_empty(&connection->ready))
        list_append(&connection->worker->ready, &connection->ready);
}

static void admit(struct worker *worker, struct connection *connection)
{
    struct node *node = worker->node;

    if (atomic_fetch_add(&node->connection_count, 1) < node->config->node_connections_max &&
        roster_add(&node->rosters[worker->index], connection, &connection->seat)) {
        connection->is_counted = true;
        counter_add(&worker->counters->curr_connections, 1);
        counter_add(&worker->counters->total_connections, 1);
        if (config_has_auth(node->config))
            lobby_enter(connection);
        return;
    }
    atomic_fetch_sub(&node->connection_count, 1);
    counter_add(&worker->counters->rejected_connections, 1);
    buffer_append(&connection->output, SPAN(TOO_MANY_CONNECTIONS));
    connection->stall = STALL_CLOSING;
    connection_wake(connection);
}

bool link_opened(struct worker *worker, struct link *link)
{
    if (link->port->tls != NULL && !link->is_local)
        return tls_link_opened(link);

    struct connection *connection = malloc(sizeof(*connection));

    if (connection == NULL)
        return false;
    *connection = (struct connection){
        .link = link,
        .worker = worker,
        .input = {.pool = &worker->buffers},
        .output = {.pool = &worker->buffers},
        .wait = {.since_cas = UINT64_MAX},
        .active_s = worker->executor.user.now_s,
    };
    list_init(&connection->ready);
    list_init(&connection->parked);
    list_init(&connection->gated);
    list_append(&worker->connections, &connection->all);
    link->connection = connection;
    if (!link->is_datagram)
        admit(worker, connection);
    return true;
}

static void copy_input(struct connection *connection, struct span bytes)
{
    buffer_append(&connection->input, connection->lent);
    buffer_append(&connection->input, bytes);
    connection->lent.length = 0;
    /* What follows a hole must not be taken for requests. */
    if (connection->input.failed)
        connection->stall = STALL_CLOSING;
}

void link_expected(const struct link *link)
{
    for (size_t at = 0; at < offsetof(struct connection, gates); at += CACHE_LINE_BYTES)
        __builtin_prefetch((const char *)link->connection + at, 1);
}

void link_received(struct link *link, struct span bytes)
{
    struct connection *connection = link->connection;

    counter_add(&connection->worker->counters->bytes_read, bytes.length);
    if (likely(connection->lent.length == 0 && buffer_length(&connection->input) == 0))
        connection->lent = bytes;
    else
        copy_input(connection, bytes);
    connection_wake(connection);
}

void link_received_copy(struct link *link, struct span bytes)
{
    counter_add(&link->connection->worker->counters->bytes_read, bytes.length);
    copy_input(link->connection, bytes);
    connection_wake(link->connection);
}

void link_writable(struct link *link)
{
    if (link->is_encrypted)
        tls_link_writable(link);
    else
        connection_wake(link->connection);
}

void link_ended(struct link *link)
{
    if (link->is_encrypted) {
        tls_link_ended(link);
        return;
    }
    link->connection->has_ended = true;
    connection_wake(link->connection);
}

/* What has arrived is still run: it may be writes that asked for no reply. */
void link_broken(struct link *link)
{
    if (link->is_encrypted) {
        tls_link_broken(link);
        return;
    }
    link->connection->is_broken = true;
    link_ended(link);
}

NEVER_INLINE void connection_close(struct connection *connection, bool reset)
{
    struct worker *worker = connection->worker;
    struct link *link = connection->link;

    if (connection->is_counted) {
        roster_remove(&worker->node->rosters[worker->index], connection->seat);
        atomic_fetch_sub(&worker->node->connection_count, 1);
        counter_subtract(&worker->counters->curr_connections, 1);
    }
    link->port->operations->close(link, reset);
    list_remove(&connection->ready);
    list_remove(&connection->parked);
    list_remove(&connection->gated);
    list_remove(&connection->all);
    buffer_clear(&connection->input);
    buffer_clear(&connection->output);
    free(connection);
}

void connection_gate(struct connection *connection, size_t offset, uint64_t lsn)
{
    struct worker *worker = connection->worker;

    if (connection->gate_count == 0) {
        list_append(&worker->gated, &connection->gated);
    } else {
        struct gate *last = &connection->gates[connection->gate_count - 1];

        if (lsn <= last->lsn)
            return;
        /* One turn's records become safe together. */
        if (last->made_ns == worker->now_ns || connection->gate_count == CONNECTION_GATES_MAX) {
            last->lsn = lsn;
            return;
        }
    }
    connection->gates[connection->gate_count++] =
        (struct gate){connection->sent_bytes + offset, lsn, worker->now_ns};
}

bool connection_gate_is_due(const struct connection *connection, uint64_t safe_lsn)
{
    const struct worker *worker = connection->worker;

    return connection->gates[0].lsn < safe_lsn || worker->now_ns - connection->gates[0].made_ns >
                                                      worker->node->config->journal_sync_timeout;
}

/* Returns false if a gate has been shut for too long. */
static bool open_gates(struct connection *connection, uint64_t safe_lsn)
{
    while (connection->gate_count > 0 && connection->gates[0].lsn < safe_lsn) {
        connection->gate_count--;
        memmove(connection->gates, connection->gates + 1,
                connection->gate_count * sizeof(struct gate));
    }
    if (connection->gate_count > 0)
        return !connection_gate_is_due(connection, safe_lsn);
    list_remove(&connection->gated);
    return true;
}

static void send_output(struct connection *connection)
{
    struct link *link = connection->link;
    struct span bytes = buffer_span(&connection->output);

    if (connection->gate_count > 0)
        bytes.length = connection->gates[0].position - connection->sent_bytes;
    if (bytes.length == 0)
        return;
    if (likely(!connection->is_broken)) {
        bytes.length = link->port->operations->send(link, bytes);
        counter_add(&connection->worker->counters->bytes_written, bytes.length);
    }
    connection->sent_bytes += bytes.length;
    buffer_consume(&connection->output, bytes.length);
}

static void keep_rest_of_input(struct connection *connection)
{
    struct span lent = connection->lent;
    struct wait *wait = &connection->wait;
    size_t used = connection->parsed_bytes;

    if (unlikely(connection->stall == STALL_CLOSING))
        buffer_clear(&connection->input);
    else if (lent.length > 0)
        buffer_append(&connection->input, (struct span){lent.bytes + used, lent.length - used});
    else
        buffer_consume(&connection->input, used);
    connection->lent.length = 0;
    connection->parsed_bytes = 0;
    if (unlikely(wait->since_cas != UINT64_MAX))
        wait->remaining_bytes -= min_u64(wait->remaining_bytes, used);
}

static void pace_input(struct connection *connection, bool can_run)
{
    struct link *link = connection->link;
    bool is_backlogged = (can_run || connection->stall != STALL_NONE) &&
                         buffer_length(&connection->input) >= INPUT_BACKLOG_BYTES_MAX;

    if (is_backlogged != connection->is_paused)
        link->port->operations->pause(link, is_backlogged);
    connection->is_paused = is_backlogged;
}

static void note_activity(struct connection *connection)
{
    uint8_t activity = buffer_length(&connection->input) > 0 ? ACTIVITY_READING : ACTIVITY_IDLE;

    if (buffer_length(&connection->output) > 0)
        activity = ACTIVITY_WRITING;
    else if (connection->stall == STALL_PARKED)
        activity = ACTIVITY_PARKED;
    atomic_store_explicit(&connection->activity, activity, memory_order_relaxed);
    atomic_store_explicit(&connection->active_s, connection->worker->executor.user.now_s,
                          memory_order_relaxed);
}

static bool is_finished(const struct connection *connection, bool can_run)
{
    bool runs_no_more = connection->stall == STALL_CLOSING ||
                        (connection->has_ended && connection->stall == STALL_NONE && !can_run);

    return runs_no_more && buffer_length(&connection->output) == 0 && connection->gate_count == 0;
}

void connection_settle(struct connection *connection, uint64_t safe_lsn)
{
    struct worker_counters *counters = connection->worker->counters;

    keep_rest_of_input(connection);
    if (unlikely(connection->input.failed || connection->output.failed)) {
        counter_add(&counters->connections_out_of_buffers, 1);
        connection_close(connection, true);
        return;
    }
    /* The write may yet become durable, so no reply would be true. */
    if (connection->gate_count > 0 && !open_gates(connection, safe_lsn)) {
        counter_add(&counters->connections_never_safe, 1);
        connection_close(connection, true);
        return;
    }

    send_output(connection);
    if (connection->stall == STALL_OUTPUT &&
        buffer_length(&connection->output) < CONNECTION_OUTPUT_BYTES_MAX)
        connection->stall = STALL_NONE;

    bool can_run = connection_can_run(connection);

    if (unlikely(is_finished(connection, can_run))) {
        connection_close(connection, connection->is_broken);
        return;
    }
    pace_input(connection, can_run);
    note_activity(connection);
    if (!can_run)
        list_remove(&connection->ready);
}
