/*
 * memcached's UDP framing, for either port. A request is one datagram, which the worker sees as a
 * short connection. Its reply is collected, and then cut into as many datagrams as it needs.
 *
 * A port hands datagrams to datagram_receive(), passes send(), close() and describe() on for every
 * link that `is_datagram`, ignores pause() for them, and calls datagram_poll() and datagram_flush()
 * in each turn. One thread uses a table.
 */
#pragma once

#include "base/address.h"
#include "base/list.h"
#include "buffer.h"
#include "port/port.h"

/* Request id, sequence number, number of datagrams and a reserved zero: 16 bits each. */
#define DATAGRAM_HEADER_BYTES 8
/* Of a reply's datagram, header included. This is memcached's size, which clients count on. */
#define DATAGRAM_BYTES_MAX 1400
/* For each worker: requests that are not yet answered, and the memory that holds their replies. */
#define DATAGRAM_EXCHANGES_MAX 4096
#define DATAGRAM_MEMORY_BYTES_MAX (64 * MIB)

struct datagram_peer {
    union address address;
    int socket; /* for the port's own use */
};

/* Sends one datagram. Returns false if there is no room just now, and it is to be offered again. */
typedef bool datagram_transmit(struct port *port, const struct datagram_peer *peer,
                               struct span header, struct span body);

struct datagram_table {
    struct port *port;
    struct worker *worker;
    struct worker_counters *counters;
    datagram_transmit *transmit;
    struct buffer_pool pool;
    struct list overflowed; /* exchanges that the worker has yet to hear are broken */
    struct list replying;   /* closed, with datagrams left to send */
    unsigned exchange_count;
};

void datagram_table_init(struct datagram_table *table, struct port *port, struct worker *worker,
                         struct worker_counters *counters, datagram_transmit *transmit);

/* After every link has been closed. Drops what is unsent. */
void datagram_table_destroy(struct datagram_table *table);

/* Only from the port's poll(). The bytes must stay as they are until its flush(). */
void datagram_receive(struct datagram_table *table, const struct datagram_peer *peer,
                      struct span datagram);

/* Only from the port's poll(). Returns whether it had anything to tell the worker. */
bool datagram_poll(struct datagram_table *table);

void datagram_flush(struct datagram_table *table);

/* True while the port should keep turning, although nothing new may arrive. */
static inline bool datagram_is_busy(const struct datagram_table *table)
{
    return !list_is_empty(&table->replying) || !list_is_empty(&table->overflowed);
}

size_t datagram_send(struct link *link, struct span bytes);
void datagram_close(struct link *link, bool reset);
void datagram_describe(const struct link *link, char *text, size_t size);
