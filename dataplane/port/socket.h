/*
 * What the files of the socket port share. The port is level-triggered epoll, one instance for each
 * worker. The first worker accepts every connection, and deals it to the worker that has fewest.
 * So the listeners need no SO_REUSEPORT, which would let a second node share an address unnoticed.
 */
#pragma once

#include "port/datagram.h"

#include <sys/epoll.h>

#define SOCKET_LISTENERS_MAX 64
/* What one poll takes from one socket. It has room for the largest datagram. */
#define SOCKET_READ_BYTES (64 * KIB)
/* Closed streams, on each worker, that wait for their client to close too. */
#define SOCKET_LINGERING_MAX 1024

struct socket_port;

/* A descriptor in a port's epoll set. */
struct watch {
    void (*ready)(struct socket_port *port, struct watch *watch, uint32_t events);
    int fd;
    uint32_t events; /* while 0, it is out of the set, where a hang-up would be reported for ever */
};

struct listener {
    int fd;
    int type;              /* SOCK_STREAM or SOCK_DGRAM */
    union address address; /* of a Unix socket, only the family */
};

struct listeners {
    struct listener all[SOCKET_LISTENERS_MAX];
    size_t count;
    const char *unix_path; /* set once the socket's file is ours to remove */
};

/* How the first worker hands a connection to another. */
struct socket_inbox {
    int read_fd; /* a pipe of descriptors */
    int write_fd;
    _Atomic uint32_t stream_count; /* open or on their way */
} CACHE_ALIGNED;

struct socket_group {
    struct port_group group;
    const struct config *config;
    struct listeners listeners;
    int client_fd_limit; /* descriptors from here on are kept for the rest of the process */
    struct socket_inbox inboxes[WORKERS_MAX];
};

struct socket_port {
    struct port port;
    struct socket_group *group;
    struct worker *worker;
    struct worker_counters *counters;
    unsigned index;
    uint64_t now_ns;
    uint64_t next_poll_ns;

    struct watch inbox;
    struct watch listeners[SOCKET_LISTENERS_MAX];
    uint64_t accept_again_ns; /* or 0 while it accepts */
    unsigned last_dealt;

    struct list failed;    /* streams that the worker has yet to hear are broken */
    struct list lingering; /* oldest first */
    unsigned lingering_count;
    struct datagram_table datagrams;

    size_t received_bytes;
    char received[]; /* what was lent to the worker in this turn */
};

/* socket.c */

struct port *socket_port_open(struct port_group *group, struct worker *worker, unsigned index,
                              struct worker_counters *counters, struct error *error);

/* Changes the events that are watched for. Returns false if the kernel has no memory for that. */
bool socket_watch(struct socket_port *port, struct watch *watch, uint32_t events);

/* socket_listen.c. After a failure, too, the listeners have to be closed. */

int listeners_open(struct listeners *listeners, const struct config *config, struct error *error);
void listeners_close(struct listeners *listeners);

/* socket_accept.c */

void socket_accept_ready(struct socket_port *port, struct watch *watch, uint32_t events);
void socket_inbox_ready(struct socket_port *port, struct watch *watch, uint32_t events);

/* Starts or stops watching the stream listeners. Returns false if that failed. */
bool socket_set_accepting(struct socket_port *port, bool accepting);

/* socket_stream.c */

/* Takes over a connection that is already counted in this port's inbox. */
void stream_open(struct socket_port *port, int fd);

size_t stream_send(struct link *link, struct span bytes);
void stream_pause(struct link *link, bool paused);
void stream_close(struct link *link, bool reset);
void stream_describe(const struct link *link, char *text, size_t size);

/* Only from poll(). Returns whether there were any. */
bool streams_report_failures(struct socket_port *port);

/* Ends the lingering streams that are due by `now_ns`. Returns when the next is, or UINT64_MAX. */
uint64_t streams_expire(struct socket_port *port, uint64_t now_ns);

/* Reads and drops what has arrived. Returns false once the client has closed or gone. */
bool stream_discard_input(int fd);

/* socket_udp.c */

void socket_udp_ready(struct socket_port *port, struct watch *watch, uint32_t events);
datagram_transmit socket_udp_transmit;
