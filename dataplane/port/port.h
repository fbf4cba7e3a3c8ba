/*
 * A port is where clients' bytes come from: a DPDK queue, or kernel sockets. Each worker has its
 * own of each kind, and only that worker's thread uses it. Everything above a port is shared code.
 *
 * A worker's turn is poll(), then any number of send(), pause() and close() calls, then flush().
 */
#pragma once

#include "base/config.h"
#include "channel/counters.h"

struct connection;
struct port;
struct worker;

/* A port's side of one connection. Ports embed it in their own state. */
struct link {
    struct port *port;
    /* The worker's side. link_opened() sets this and `is_encrypted`. */
    union {
        struct connection *connection;
        struct tls_link *tls;
    };
    bool is_encrypted;
    bool is_local; /* a Unix socket's, which has no TLS even if its port has */
    /*
     * One UDP request, which a port presents as a short connection: opened, received, ended. The
     * port collects what is sent, and frames it when the link is closed.
     */
    bool is_datagram;
};

struct port_operations {
    /* Reports what has happened through the link_ calls below. Returns false if nothing had. */
    bool (*poll)(struct port *port, uint64_t now_ns);
    /* Transmits what is queued, and takes back the bytes that were lent to link_received(). */
    void (*flush)(struct port *port, uint64_t now_ns);
    /*
     * Asked when a turn found no work. Returns how long the worker may sleep: 0 to spin, or
     * UINT64_MAX to sleep until `wait_fd` is readable.
     */
    uint64_t (*idle_ns)(struct port *port, uint64_t now_ns);
    /* Called on the worker's thread after every link has been closed. */
    void (*destroy)(struct port *port);

    /*
     * Copies as many bytes as fit. After a short count, link_writable() or link_broken() follows.
     */
    size_t (*send)(struct link *link, struct span bytes);
    /* While a link is paused, no more than a receive window of further bytes arrives. */
    void (*pause)(struct link *link, bool paused);
    /*
     * Gives the link up; no call mentions it afterwards. The port still delivers what send()
     * accepted and then ends the stream, unless `reset` asks it to abort.
     */
    void (*close)(struct link *link, bool reset);
    /* Names the client, such as "tcp:192.0.2.7:40112". Any worker may call this one. */
    void (*describe)(const struct link *link, char *text, size_t size);
};

struct port {
    const struct port_operations *operations;
    int wait_fd;          /* readable when poll() has work, or -1 if the port has to be polled */
    struct tls_port *tls; /* what lies over it, or NULL */
};

/*
 * What a port tells its worker, only from within poll(). These calls just take note, and never
 * call back into the port. The worker closes every link that it accepted, even a broken one.
 */

/* Returns false if the worker has no memory for the connection; the port then resets it. */
bool link_opened(struct worker *worker, struct link *link);
/* Only a hint that link_received() may follow soon. */
void link_expected(const struct link *link);
/* The bytes must stay as they are until the port's next flush(). */
void link_received(struct link *link, struct span bytes);
/* The same for bytes that will not last. */
void link_received_copy(struct link *link, struct span bytes);
/* Takes the place of both if the link is encrypted. Ports choose, so plain links need no test. */
void link_received_encrypted(struct link *raw, struct span bytes);
void link_writable(struct link *link);
/* The client has sent all that it will. Replies still reach it. */
void link_ended(struct link *link);
/* Reset or timed out. Until the link is closed, send() accepts nothing. */
void link_broken(struct link *link);

/* What the workers' ports of one kind share: the listening sockets, or the device. */
struct port_group {
    /* Called on the worker's own thread, once that is pinned, so that memory is local to it. */
    struct port *(*open_port)(struct port_group *group, struct worker *worker, unsigned index,
                              struct worker_counters *counters, struct error *error);
    /* Called on the main thread after every port has been destroyed. */
    void (*destroy)(struct port_group *group);
    int numa_node; /* the device's, or -1 */
    bool has_tls;
};

/*
 * Called on the main thread, before any worker starts. They leave its CPU affinity as it was.
 * `cores` has the core of each worker, or is empty if the workers are not pinned.
 */
struct port_group *socket_group_open(const struct config *config, struct error *error);
/* Gets the descriptors for a higher connections_max. No worker may be running. */
void socket_group_raise_limit(struct port_group *base, const struct config *config);
struct port_group *dpdk_group_open(const struct config *config, const struct core_list *cores,
                                   struct error *error);
