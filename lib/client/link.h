/*
 * The library's own connection to one server. An exchange is link_start(), link_next() for each
 * reply, and link_finish(). Nothing is in flight between exchanges, so sessions can share a link.
 * A failure closes the socket and leaves its cause in `failure`. The next exchange reconnects.
 */
#pragma once

#include "base/clock.h"
#include "client/bytes.h"
#include "client/reply.h"
#include "weir/weir.h"

#define NO_DEADLINE UINT64_MAX

struct failure {
    weir_status status;
    char message[512];
};

/* Returns `status`. */
PRINTF_LIKE(3, 4)
weir_status failure_set(struct failure *failure, weir_status status, const char *format, ...);

struct link {
    struct link *next;
    memcached_st *memcached; /* has the timeouts */
    const char *login;       /* the client's */
    uint16_t port;           /* 0 for a Unix socket */
    int fd;
    uint64_t deadline_ms; /* no wait of this exchange goes past it */
    struct span unsent;
    struct bytes input;
    size_t parsed_bytes;
    struct failure failure;
    char host[];
};

/* It runs on while the machine is suspended, as the server's time does. */
static inline uint64_t now_ms(void)
{
    return clock_read_ns(CLOCK_BOOTTIME) / NS_PER_MS;
}

struct link *link_create(memcached_st *memcached, const char *login, const char *host,
                         uint16_t port);
void link_destroy(struct link *link);

/* Connects if need be. No request has been sent if this fails. */
weir_status link_prepare(struct link *link, uint64_t deadline_ms);

/* On a prepared link. `requests` must last until the exchange is over. */
void link_start(struct link *link, struct span requests);

/* Sends and receives until there is a reply, which lasts until the next call. */
weir_status link_next(struct link *link, struct reply *reply);

void link_finish(struct link *link);

/* A whole exchange on a prepared link, of which only the last of `count` replies matters. */
weir_status link_ask(struct link *link, struct span requests, unsigned count, struct reply *reply);

/* Fails the link, for a reply that cannot answer the request. */
weir_status link_reject(struct link *link, const struct reply *reply);

/* These two serve dial.c. `error` is an errno, or 0. */
weir_status link_fail(struct link *link, weir_status status, const char *what, int error);

/* Returns the events, or 0 and an errno. `timeout` says which of libmemcached's applies. */
int link_wait(const struct link *link, short events, memcached_behavior_t timeout);

/* Gives the link a connected socket. */
weir_status link_dial(struct link *link);
