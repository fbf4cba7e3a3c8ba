/*
 * The UDP framing, between a worker that echoes each request and a device that is often full.
 * The input is a datagram. Its reserved bytes also choose how many times the echo is repeated.
 */
#include "port/datagram.h"

#include <stdlib.h>

struct worker {
    struct link *link;
    struct span request;
    bool has_ended;
    bool is_broken;
};

struct connection {
    struct worker *worker;
};

/* What a client makes of the datagrams that it gets. */
struct device {
    struct port port;
    const uint8_t *request_id;
    struct span echoed; /* the reply is this, over and over */
    size_t reply_bytes;
    unsigned count;
    unsigned total;
    unsigned offers;
};

static struct connection only_connection;

bool link_opened(struct worker *worker, struct link *link)
{
    ASSERT(link->is_datagram && worker->link == NULL);
    only_connection.worker = worker;
    link->connection = &only_connection;
    worker->link = link;
    return true;
}

void link_received(struct link *link, struct span bytes)
{
    link->connection->worker->request = bytes;
}

void link_ended(struct link *link)
{
    link->connection->worker->has_ended = true;
}

void link_broken(struct link *link)
{
    link->connection->worker->is_broken = true;
}

static unsigned field(const void *header, size_t index)
{
    const uint8_t *bytes = header;

    return bytes[2 * index] << 8 | bytes[2 * index + 1];
}

static bool transmit(struct port *port, const struct datagram_peer *peer, struct span header,
                     struct span body)
{
    struct device *device = CONTAINER_OF(port, struct device, port);

    if (++device->offers % 3 == 0)
        return false;
    if (device->count == 0)
        device->total = field(header.bytes, 2);
    ASSERT(peer->socket == 7 && header.length == DATAGRAM_HEADER_BYTES);
    ASSERT(body.length > 0 && header.length + body.length <= DATAGRAM_BYTES_MAX);
    ASSERT(field(header.bytes, 0) == field(device->request_id, 0));
    ASSERT(field(header.bytes, 1) == device->count);
    ASSERT(field(header.bytes, 2) == device->total && field(header.bytes, 3) == 0);
    for (size_t i = 0; i < body.length; i++, device->reply_bytes++)
        ASSERT(body.bytes[i] == device->echoed.bytes[device->reply_bytes % device->echoed.length]);
    device->count++;
    return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t length)
{
    const struct datagram_peer peer = {.socket = 7};
    struct worker_counters counters = {0};
    struct worker worker = {0};
    struct device device = {.request_id = bytes};
    struct datagram_table table;
    bool is_valid = length > DATAGRAM_HEADER_BYTES && field(bytes, 2) == 1;

    datagram_table_init(&table, &device.port, &worker, &counters, transmit);
    /* Low enough for inputs to reach. */
    table.pool.limit_bytes = 32 * KIB;
    datagram_receive(&table, &peer, (struct span){(const char *)bytes, length});
    ASSERT((worker.link != NULL) == is_valid && worker.has_ended == is_valid);
    ASSERT(counter_read(&counters.udp_bad_frames) == !is_valid);

    if (is_valid) {
        size_t wanted = bytes[6] * worker.request.length;
        size_t accepted = 0;
        bool reset = bytes[7] == 1;

        ASSERT(worker.request.length == length - DATAGRAM_HEADER_BYTES);
        for (unsigned i = 0; i < bytes[6]; i++)
            accepted += datagram_send(worker.link, worker.request);
        ASSERT(datagram_poll(&table) == (accepted < wanted));
        ASSERT(worker.is_broken == (accepted < wanted));

        device.echoed =
            worker.is_broken ? SPAN("SERVER_ERROR reply too large for UDP\r\n") : worker.request;
        datagram_close(worker.link, reset);
        while (datagram_is_busy(&table))
            datagram_flush(&table);
        ASSERT(device.count == device.total);
        ASSERT(device.reply_bytes == (worker.is_broken ? device.echoed.length
                                      : reset          ? 0
                                                       : wanted));
    }
    datagram_table_destroy(&table);
    ASSERT(counter_read(&counters.udp_buffer_bytes) == 0);
    return 0;
}
