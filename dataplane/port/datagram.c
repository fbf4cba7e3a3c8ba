#include "port/datagram.h"

#include <stdio.h>
#include <stdlib.h>

#define BODY_BYTES_MAX (DATAGRAM_BYTES_MAX - DATAGRAM_HEADER_BYTES)

/* In network byte order. */
struct frame_header {
    uint16_t request_id;
    uint16_t sequence;
    uint16_t total;
    uint16_t reserved;
};

_Static_assert(sizeof(struct frame_header) == DATAGRAM_HEADER_BYTES, "the header has no padding");
_Static_assert(DATAGRAM_MEMORY_BYTES_MAX / BODY_BYTES_MAX < UINT16_MAX, "`total` fits any reply");

/* One request and its reply. */
struct exchange {
    struct link link;
    struct datagram_table *table;
    struct list node; /* in `overflowed` or `replying` */
    struct datagram_peer peer;
    struct buffer reply;
    uint16_t request_id; /* as it came */
    uint16_t sent;
    uint16_t total;
};

static struct exchange *exchange_of(const struct link *link)
{
    return CONTAINER_OF(link, struct exchange, link);
}

static void exchange_free(struct exchange *exchange)
{
    list_remove(&exchange->node);
    buffer_clear(&exchange->reply);
    exchange->table->exchange_count--;
    free(exchange);
}

static struct exchange *exchange_open(struct datagram_table *table,
                                      const struct datagram_peer *peer, uint16_t request_id)
{
    struct exchange *exchange =
        table->exchange_count < DATAGRAM_EXCHANGES_MAX ? malloc(sizeof(*exchange)) : NULL;

    if (exchange == NULL)
        return NULL;
    *exchange = (struct exchange){
        .link = {.port = table->port, .is_datagram = true},
        .table = table,
        .peer = *peer,
        .reply = {.pool = &table->pool},
        .request_id = request_id,
    };
    list_init(&exchange->node);
    table->exchange_count++;
    if (link_opened(table->worker, &exchange->link))
        return exchange;
    exchange_free(exchange);
    return NULL;
}

void datagram_table_init(struct datagram_table *table, struct port *port, struct worker *worker,
                         struct worker_counters *counters, datagram_transmit *transmit)
{
    *table = (struct datagram_table){
        .port = port, .worker = worker, .counters = counters, .transmit = transmit};
    buffer_pool_init(&table->pool, DATAGRAM_MEMORY_BYTES_MAX, &counters->udp_buffer_bytes);
    list_init(&table->overflowed);
    list_init(&table->replying);
}

void datagram_table_destroy(struct datagram_table *table)
{
    LIST_EACH (node, &table->replying)
        exchange_free(CONTAINER_OF(node, struct exchange, node));
    ASSERT(table->exchange_count == 0);
    buffer_pool_destroy(&table->pool);
}

void datagram_receive(struct datagram_table *table, const struct datagram_peer *peer,
                      struct span datagram)
{
    struct frame_header header = {0};

    if (datagram.length > sizeof(header))
        memcpy(&header, datagram.bytes, sizeof(header));
    /* Like memcached, drop in silence what is empty or only a part of a request. */
    if (ntohs(header.total) != 1) {
        counter_add(&table->counters->udp_bad_frames, 1);
        return;
    }

    struct exchange *exchange = exchange_open(table, peer, header.request_id);

    if (exchange == NULL) {
        counter_add(&table->counters->udp_requests_dropped, 1);
        return;
    }
    counter_add(&table->counters->udp_requests, 1);
    link_received(&exchange->link,
                  (struct span){datagram.bytes + sizeof(header), datagram.length - sizeof(header)});
    link_ended(&exchange->link);
}

bool datagram_poll(struct datagram_table *table)
{
    bool has_news = !list_is_empty(&table->overflowed);

    LIST_EACH (node, &table->overflowed) {
        list_remove(node);
        link_broken(&CONTAINER_OF(node, struct exchange, node)->link);
    }
    return has_news;
}

size_t datagram_send(struct link *link, struct span bytes)
{
    struct exchange *exchange = exchange_of(link);

    if (exchange->reply.failed)
        return 0;
    buffer_append(&exchange->reply, bytes);
    if (!exchange->reply.failed)
        return bytes.length;
    list_append(&exchange->table->overflowed, &exchange->node);
    return 0;
}

void datagram_close(struct link *link, bool reset)
{
    struct exchange *exchange = exchange_of(link);
    struct buffer *reply = &exchange->reply;

    if (reply->failed || reset)
        buffer_clear(reply);
    if (reply->failed) {
        counter_add(&exchange->table->counters->udp_replies_too_large, 1);
        buffer_append(reply, SPAN("SERVER_ERROR reply too large for UDP\r\n"));
    }
    exchange->total = (uint16_t)((buffer_length(reply) + BODY_BYTES_MAX - 1) / BODY_BYTES_MAX);
    list_remove(&exchange->node);
    list_append(&exchange->table->replying, &exchange->node);
}

void datagram_describe(const struct link *link, char *text, size_t size)
{
    const union address *address = &exchange_of(link)->peer.address;

    snprintf(text, size, "%s:%s", address->any.sa_family == AF_INET6 ? "udp6" : "udp",
             address_format(address).text);
}

/* Returns false if the port ran out of room first. */
static bool send_reply(struct exchange *exchange)
{
    struct datagram_table *table = exchange->table;

    for (; exchange->sent < exchange->total; exchange->sent++) {
        struct frame_header header = {
            .request_id = exchange->request_id,
            .sequence = htons(exchange->sent),
            .total = htons(exchange->total),
        };
        struct span body = buffer_span(&exchange->reply);

        body.length = min_u64(body.length, BODY_BYTES_MAX);
        if (!table->transmit(table->port, &exchange->peer,
                             (struct span){(const char *)&header, sizeof(header)}, body))
            return false;
        buffer_consume(&exchange->reply, body.length);
    }
    return true;
}

void datagram_flush(struct datagram_table *table)
{
    LIST_EACH (node, &table->replying) {
        struct exchange *exchange = CONTAINER_OF(node, struct exchange, node);

        if (!send_reply(exchange))
            return;
        exchange_free(exchange);
    }
}
