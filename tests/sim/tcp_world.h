/* Two stacks on a bad wire, whose owners send each other known streams and check what arrives. */
#pragma once

#include "net/tcp_state.h"
#include "sim/wire.h"

#define FLOWS_MAX 6
#define LOANS_MAX 4096
#define SERVER ((struct net_endpoint){0xc0000201, 11211})

/* One end of a connection. */
struct end {
    struct end *other;
    struct tcp *tcp;
    uint64_t stream; /* seeds the bytes that it sends */
    size_t length;
    size_t sent;
    size_t received;
    uint64_t resume_ns; /* 0 unless it is paused */
    size_t received_at_pause;
    bool is_open;
    bool is_closed;
    bool is_blocked;
    bool has_ended;
    bool waits_for_end; /* leaves it to the other to close first */
};

/* Bytes are checked just before the flush, because they must stay valid until then. */
struct loan {
    struct end *end;
    size_t offset;
    struct span bytes;
};

struct host {
    struct world *world;
    struct net *net;
    struct net_counters counters;
    struct wire out;
    struct end ends[FLOWS_MAX];
};

struct world {
    struct random random;
    struct weather weather;
    uint64_t now_ns;
    unsigned pausing; /* chance in thousandths, in each turn */
    size_t flow_count;
    uint16_t client_ports[FLOWS_MAX];
    bool forgets_to_close;
    const char *fault; /* the first that the checks found */
    size_t loan_count;
    struct loan loans[LOANS_MAX];
    struct host client;
    struct host server;
};

static inline void check(struct world *world, bool is_right, const char *fault)
{
    if (!is_right && world->fault == NULL)
        world->fault = fault;
}

static inline char stream_byte(uint64_t stream, size_t offset)
{
    return (char)((stream + offset) * (stream + offset) * 0x9e3779b97f4a7c15 >> 56);
}

static inline struct end *end_of(struct tcp *tcp)
{
    return *(struct end **)tcp_owner(tcp);
}

static inline void bind_end(struct end *end, struct tcp *tcp)
{
    end->tcp = tcp;
    *(struct end **)tcp_owner(tcp) = end;
}

static inline bool on_opened(void *context, struct tcp *tcp)
{
    struct host *host = context;

    for (size_t i = 0; end_of(tcp) == NULL && i < host->world->flow_count; i++) {
        if (host->world->client_ports[i] == tcp_peer(tcp).port && !host->ends[i].is_open)
            bind_end(&host->ends[i], tcp);
    }

    /* A late copy of a SYN can begin a handshake, but no client would finish it. */
    check(host->world, end_of(tcp) != NULL, "a connection opened twice");
    if (end_of(tcp) == NULL)
        return false;
    end_of(tcp)->is_open = true;
    return true;
}

static inline void on_received(void *context, struct tcp *tcp, struct span bytes)
{
    struct world *world = ((struct host *)context)->world;
    struct end *end = end_of(tcp);

    require(world->loan_count < LOANS_MAX);
    world->loans[world->loan_count++] = (struct loan){end, end->received, bytes};
    end->received += bytes.length;
    check(world, end->received <= end->other->sent && !end->has_ended, "bytes that were not sent");
    check(world,
          end->resume_ns == 0 || end->received - end->received_at_pause <= RECEIVE_WINDOW_BYTES,
          "more than a window while paused");
}

static inline void on_writable(void *context, struct tcp *tcp)
{
    check(((struct host *)context)->world, end_of(tcp)->is_blocked, "writable, but not blocked");
    end_of(tcp)->is_blocked = false;
}

static inline void on_ended(void *context, struct tcp *tcp)
{
    struct end *end = end_of(tcp);

    check(((struct host *)context)->world, end->received == end->other->length && !end->has_ended,
          "an end before all the bytes");
    end->has_ended = true;
}

static inline void on_broken(void *context, struct tcp *tcp)
{
    (void)tcp;
    check(((struct host *)context)->world, false, "a broken connection");
}

static inline void check_loans(struct world *world)
{
    for (size_t i = 0; i < world->loan_count; i++) {
        const struct loan *loan = &world->loans[i];
        uint64_t stream = loan->end->other->stream;
        bool is_right = true;

        for (size_t at = 0; at < loan->bytes.length; at++)
            is_right &= loan->bytes.bytes[at] == stream_byte(stream, loan->offset + at);
        check(world, is_right, "a wrong byte");
    }
    world->loan_count = 0;
}

static inline void send_some(struct host *host, struct end *end)
{
    static char bytes[1 << 16];
    struct random *random = &host->world->random;
    size_t wanted = 1 + random_below(random, UINT64_C(1) << random_below(random, 17));
    size_t length = min_u64(wanted, end->length - end->sent);

    for (size_t at = 0; at < length; at++)
        bytes[at] = stream_byte(end->stream, end->sent + at);

    size_t taken = tcp_send(host->net, end->tcp, (struct span){bytes, length});

    end->sent += taken;
    end->is_blocked = taken < length;
}

static inline void pause_or_resume(struct host *host, struct end *end)
{
    struct world *world = host->world;

    if (end->resume_ns == 0 && happens(&world->random, world->pausing)) {
        end->resume_ns = world->now_ns + 1 + random_below(&world->random, 3 * NS_PER_S);
        end->received_at_pause = end->received;
        tcp_pause(host->net, end->tcp, true);
    } else if (end->resume_ns != 0 && end->resume_ns <= world->now_ns) {
        end->resume_ns = 0;
        tcp_pause(host->net, end->tcp, false);
    }
}

static inline void act(struct host *host, struct end *end)
{
    if (!end->is_open || end->is_closed)
        return;
    pause_or_resume(host, end);
    if (end->sent < end->length && !end->is_blocked)
        send_some(host, end);
    if (end->sent == end->length && end->received == end->other->length &&
        (end->has_ended || !end->waits_for_end)) {
        end->is_closed = true;
        if (!host->world->forgets_to_close || !end->waits_for_end)
            tcp_close(host->net, end->tcp, false);
    }
}

static inline void take_turn(struct host *host, struct wire *in)
{
    struct world *world = host->world;
    struct net_frame frames[64];
    size_t count = wire_collect(in, world->now_ns, frames, 1 + random_below(&world->random, 64));

    net_advance(host->net, world->now_ns);
    net_receive(host->net, frames, count);
    for (size_t i = 0; i < world->flow_count; i++)
        act(host, &host->ends[i]);
    check_loans(world);
    net_flush(host->net);
    for (size_t i = 0; i < count; i++)
        free((void *)frames[i].bytes);
    wire_launch(&host->out, world->now_ns);

    uint64_t allowed = host->net->settings.buffer_bytes_max + 4096 * world->flow_count;

    check(world, counter_read(&host->counters.tcp_buffer_bytes) <= allowed, "too much memory");
}

/* Goes on to the next arrival, but no further than `step_ns`. */
static inline void world_step(struct world *world, uint64_t step_ns)
{
    take_turn(&world->client, &world->server.out);
    take_turn(&world->server, &world->client.out);

    uint64_t next_ns = min_u64(wire_next_ns(&world->client.out), wire_next_ns(&world->server.out));

    world->now_ns = min_u64(max_u64(next_ns, world->now_ns + 1), world->now_ns + step_ns);
}

static inline void host_start(struct world *world, struct host *host, struct net_settings settings,
                              struct net_device device)
{
    struct net_handlers handlers = {
        host, on_opened, on_received, on_writable, on_ended, on_broken, NULL, NULL,
    };

    host->world = world;
    host->out.weather = &world->weather;
    host->out.random = &world->random;
    device.context = &host->out;
    device.transmit = wire_transmit;
    device.mac = (struct net_mac){{2, 0, 0, 0, 0, (uint8_t)settings.address}};
    for (size_t i = 0; i < NET_SECRET_BYTES; i++)
        device.secret[i] = (uint8_t)random_next(&world->random);
    host->net = net_create(&settings, &handlers, &device, &host->counters, world->now_ns);
    require(host->net != NULL);
}
