#include "tls/port.h"

#include "tls/stream.h"
#include "worker.h"

#include <stdlib.h>

/* Encrypted at a time, and so the most that waits for a slow reader. */
#define PIECE_BYTES_MAX (3 * TLS_RECORD_BYTES)

struct tls_port {
    struct port port;
    struct port *under;
    struct worker *worker;
    BIO_METHOD *method;
    struct list handshaking; /* oldest first */
    struct list pending;     /* links that have something to transmit, or a failure to report */
    char plain[TLS_RECORD_BYTES];
};

struct tls_link {
    struct link link;
    struct link *raw;
    struct tls_stream stream;
    /*
     * Plain text that is encrypted, but that send() has not yet reported as taken. It does so once
     * the port underneath has all of it, so no reply is left here when the worker closes the link.
     */
    size_t sealed_bytes;
    uint64_t deadline_ns; /* of the handshake */
    struct list handshaking;
    struct list pending;
};

static struct tls_port *port_of(struct port *port)
{
    return CONTAINER_OF(port, struct tls_port, port);
}

static struct tls_link *tls_of(const struct link *link)
{
    return CONTAINER_OF(link, struct tls_link, link);
}

static void make_pending(struct tls_link *tls)
{
    if (list_is_empty(&tls->pending))
        list_append(&port_of(tls->link.port)->pending, &tls->pending);
}

bool tls_link_opened(struct link *raw)
{
    struct tls_port *port = raw->port->tls;
    struct worker *worker = port->worker;
    struct tls_link *tls = malloc(sizeof(*tls));

    if (tls == NULL)
        return false;
    *tls = (struct tls_link){
        .link = {.port = &port->port},
        .raw = raw,
        .stream = {.outgoing = {.pool = &worker->buffers}},
        .deadline_ns = worker->now_ns + worker->node->config->tls_handshake_timeout,
    };
    if (!link_opened(worker, &tls->link)) {
        free(tls);
        return false;
    }
    list_init(&tls->pending);
    list_append(&port->handshaking, &tls->handshaking);
    raw->tls = tls;
    raw->is_encrypted = true;
    return true;
}

void link_received_encrypted(struct link *raw, struct span bytes)
{
    struct tls_link *tls = raw->tls;
    struct tls_port *port = port_of(tls->link.port);
    struct tls_stream *stream = &tls->stream;
    size_t length = 0;

    /* A connection that is being refused is not worth a handshake. */
    if (!tls->link.connection->is_counted)
        return;
    if (stream->ssl == NULL && stream->failure == NULL)
        tls_stream_begin(stream, credentials_begin_tls(&port->worker->node->credentials),
                         port->method);
    stream->incoming = bytes;
    while ((length = tls_stream_read(stream, port->plain)) > 0)
        link_received_copy(&tls->link, (struct span){port->plain, length});
    stream->incoming.length = 0;

    if (stream->is_established && !list_is_empty(&tls->handshaking)) {
        list_remove(&tls->handshaking);
        counter_add(&port->worker->counters->ssl_new_sessions, 1);
    }
    if (stream->has_ended)
        link_ended(&tls->link);
    if (stream->failure != NULL || buffer_length(&stream->outgoing) > 0)
        make_pending(tls);
}

void tls_link_writable(struct link *raw)
{
    make_pending(raw->tls);
}

/* Requests say where they end, so one that lacks its close_notify cannot be cut short unseen. */
void tls_link_ended(struct link *raw)
{
    link_ended(&raw->tls->link);
}

void tls_link_broken(struct link *raw)
{
    link_broken(&raw->tls->link);
}

/* Returns whether the port underneath has taken everything. */
static bool transmit(struct tls_link *tls)
{
    struct buffer *outgoing = &tls->stream.outgoing;

    if (buffer_length(outgoing) > 0)
        buffer_consume(outgoing, tls->raw->port->operations->send(tls->raw, buffer_span(outgoing)));
    return buffer_length(outgoing) == 0;
}

static void expire_handshakes(struct tls_port *port, uint64_t now_ns)
{
    LIST_EACH (node, &port->handshaking) {
        struct tls_link *tls = CONTAINER_OF(node, struct tls_link, handshaking);

        if (now_ns < tls->deadline_ns)
            return;
        list_remove(node);
        if (tls->stream.failure == NULL)
            tls->stream.failure = "no handshake within tls.handshake_timeout";
        make_pending(tls);
    }
}

static bool tls_poll(struct port *base, uint64_t now_ns)
{
    struct tls_port *port = port_of(base);
    bool has_news = port->under->operations->poll(port->under, now_ns);

    expire_handshakes(port, now_ns);
    LIST_EACH (node, &port->pending) {
        struct tls_link *tls = CONTAINER_OF(node, struct tls_link, pending);

        list_remove(node);
        if (tls->stream.failure != NULL)
            link_broken(&tls->link);
        else if (transmit(tls))
            link_writable(&tls->link);
        has_news = true;
    }
    return has_news;
}

static void tls_flush(struct port *base, uint64_t now_ns)
{
    struct port *under = port_of(base)->under;

    under->operations->flush(under, now_ns);
}

static uint64_t tls_idle_ns(struct port *base, uint64_t now_ns)
{
    struct tls_port *port = port_of(base);
    uint64_t idle_ns = port->under->operations->idle_ns(port->under, now_ns);

    if (!list_is_empty(&port->pending))
        return 0;
    if (list_is_empty(&port->handshaking))
        return idle_ns;

    uint64_t deadline_ns =
        CONTAINER_OF(port->handshaking.next, struct tls_link, handshaking)->deadline_ns;

    return min_u64(idle_ns, deadline_ns - min_u64(deadline_ns, now_ns));
}

static void tls_destroy(struct port *base)
{
    struct tls_port *port = port_of(base);

    port->under->operations->destroy(port->under);
    BIO_meth_free(port->method);
    free(port);
}

static size_t tls_send(struct link *link, struct span bytes)
{
    struct tls_link *tls = tls_of(link);
    size_t taken_bytes = 0;

    /* Only the refusal at connections_max comes this early, and it is never sent in the clear. */
    if (!tls->stream.is_established)
        return bytes.length;
    while (tls->stream.failure == NULL && transmit(tls)) {
        size_t left_bytes = bytes.length - taken_bytes;

        if (tls->sealed_bytes >= left_bytes) {
            tls->sealed_bytes -= left_bytes;
            return bytes.length;
        }
        taken_bytes += tls->sealed_bytes;
        tls->sealed_bytes = min_u64(bytes.length - taken_bytes, PIECE_BYTES_MAX);
        tls_stream_write(&tls->stream, (struct span){bytes.bytes + taken_bytes, tls->sealed_bytes});
    }
    if (tls->stream.failure != NULL)
        make_pending(tls);
    return taken_bytes;
}

static void tls_pause(struct link *link, bool paused)
{
    struct link *raw = tls_of(link)->raw;

    raw->port->operations->pause(raw, paused);
}

static void tls_describe(const struct link *link, char *text, size_t size)
{
    const struct link *raw = tls_of(link)->raw;

    raw->port->operations->describe(raw, text, size);
}

/* A client that connects and leaves without a word, as a health check does, is no failure. */
static void count_failure(const struct tls_link *tls)
{
    const struct tls_stream *stream = &tls->stream;
    struct worker_counters *counters = port_of(tls->link.port)->worker->counters;
    char client[128];

    if (stream->failure == NULL && (stream->is_established || stream->ssl == NULL))
        return;
    if (stream->outgoing.failed)
        counter_add(&counters->connections_out_of_buffers, 1);
    else if (stream->is_established)
        counter_add(&counters->ssl_proto_errors, 1);
    else
        counter_add(&counters->ssl_handshake_errors, 1);
    tls_describe(&tls->link, client, sizeof(client));
    log_debug("TLS with %s failed: %s", client,
              stream->failure != NULL ? stream->failure : "it left during the handshake");
}

static void tls_close(struct link *link, bool reset)
{
    struct tls_link *tls = tls_of(link);
    /* An alert tells the client what went wrong, and a reset would overtake it. */
    bool has_alert = tls->stream.failure != NULL && buffer_length(&tls->stream.outgoing) > 0;

    count_failure(tls);
    if (!reset)
        tls_stream_finish(&tls->stream);
    if (!reset || has_alert)
        transmit(tls);
    tls->raw->port->operations->close(tls->raw, reset && !has_alert);
    list_remove(&tls->handshaking);
    list_remove(&tls->pending);
    tls_stream_destroy(&tls->stream);
    free(tls);
}

static const struct port_operations operations = {
    .poll = tls_poll,
    .flush = tls_flush,
    .idle_ns = tls_idle_ns,
    .destroy = tls_destroy,
    .send = tls_send,
    .pause = tls_pause,
    .close = tls_close,
    .describe = tls_describe,
};

struct port *tls_port_open(struct port *under, struct worker *worker, struct error *error)
{
    struct tls_port *port = calloc(1, sizeof(*port));

    if (port == NULL || (port->method = tls_stream_method()) == NULL) {
        error_format(error, "no memory for TLS");
        under->operations->destroy(under);
        free(port);
        return NULL;
    }
    port->port = (struct port){.operations = &operations, .wait_fd = under->wait_fd};
    port->under = under;
    port->worker = worker;
    list_init(&port->handshaking);
    list_init(&port->pending);
    under->tls = port;
    return &port->port;
}
