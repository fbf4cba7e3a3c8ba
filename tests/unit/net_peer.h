/*
 * A stack, and a scripted peer that builds and reads its frames by hand. Each call that delivers
 * something is a whole turn, after which `sent` holds just what the stack sent in it.
 */
#pragma once

#include "base/clock.h"
#include "net/tcp.h"
#include "unit/frames.h"
#include "unit/unit.h"

#include <stdlib.h>

#define SENT_MAX 512
#define HERE 0xc0000201    /* 192.0.2.1 */
#define THERE 0xc0000202   /* 192.0.2.2 */
#define GATEWAY 0xc00002fe /* 192.0.2.254 */
#define FAR 0xc6336407     /* 198.51.100.7 */
#define PORT 11211

#define COUNTED(name) counter_read(&rig.counters.name)

/* Options of a SYN: an MSS of 1000, then a window shift of 2 and SACK. */
#define PLAIN SPAN("\x02\x04\x03\xe8")
#define MODERN SPAN("\x02\x04\x03\xe8\x01\x03\x03\x02\x01\x01\x04\x02")

static const struct net_mac our_mac = {{2, 0, 0, 0, 0, 1}};

/* A segment for the stack. Its numbers are relative to the next that the peer would use. */
struct script {
    uint8_t flags; /* ACK if 0 */
    int32_t seq;
    int32_t ack;
    struct span options;
    struct span data;
};

/* A segment from the stack. */
struct seen {
    uint8_t *header;
    uint8_t flags;
    uint32_t seq;
    uint32_t ack;
    uint32_t window;
    uint32_t length;
};

static struct {
    struct net *net;
    struct net_counters counters;
    uint64_t now_ns;
    bool is_full;
    bool refuses;
    size_t shared_count;
    size_t sent_count;
    size_t sent_lengths[SENT_MAX];
    uint8_t sent[SENT_MAX][FRAME_BYTES_MAX];

    /* What the owner has been told. */
    struct tcp *tcp;
    unsigned opened, writable, ended, broken;
    size_t received_length;
    char received[512 * 1024];

    /* The peer. */
    struct net_mac mac;
    uint32_t address;
    uint16_t port;
    uint16_t to_port;
    uint16_t window;
    uint32_t seq;
    uint32_t ack;
    uint32_t timestamp; /* sent unless it is 0 */
    uint8_t frame[FRAME_BYTES_MAX];
} rig;

static inline uint8_t *rig_transmit(void *context, size_t length, size_t tcp_at)
{
    (void)context, (void)tcp_at;
    if (rig.is_full || rig.sent_count == SENT_MAX)
        return NULL;
    rig.sent_lengths[rig.sent_count] = length;
    return rig.sent[rig.sent_count++];
}

static inline void rig_share(void *context, const struct net_frame *frame)
{
    (void)context, (void)frame;
    rig.shared_count++;
}

static inline bool rig_opened(void *context, struct tcp *tcp)
{
    (void)context;
    rig.tcp = tcp;
    rig.opened++;
    return !rig.refuses;
}

static inline void rig_received(void *context, struct tcp *tcp, struct span bytes)
{
    (void)context, (void)tcp;
    require(rig.received_length + bytes.length < sizeof(rig.received));
    *(char *)mempcpy(rig.received + rig.received_length, bytes.bytes, bytes.length) = '\0';
    rig.received_length += bytes.length;
}

static inline void rig_datagram(void *context, struct net_endpoint from, struct span bytes)
{
    assert_int_equal(from.port, rig.port);
    rig_received(context, NULL, bytes);
}

#define RIG_EVENT(name)                                           \
    static inline void rig_##name(void *context, struct tcp *tcp) \
    {                                                             \
        (void)context, (void)tcp;                                 \
        rig.name++;                                               \
    }
RIG_EVENT(writable)
RIG_EVENT(ended)
RIG_EVENT(broken)

/* Fields that are left 0 get the usual values. Ends the stack of the test before. */
static inline void start_with(struct net_settings settings, struct net_device device)
{
    struct net_handlers handlers = {
        NULL, rig_opened, rig_received, rig_writable, rig_ended, rig_broken, rig_datagram, NULL,
    };

    if (rig.net != NULL)
        net_destroy(rig.net);
    memset(&rig, 0, sizeof(rig));
    rig.now_ns = 1000 * NS_PER_S;
    rig.mac = (struct net_mac){{2, 0, 0, 0, 0, 2}};
    rig.address = THERE;
    rig.port = 40000;
    rig.to_port = PORT;
    rig.window = 60000;
    rig.seq = 0xfffffffd;
    settings.address = HERE;
    settings.prefix_length = 24;
    settings.tcp_port = settings.udp_port = PORT;
    settings.connections_max = settings.connections_max ?: 100;
    settings.buffer_bytes_max = settings.buffer_bytes_max ?: 64 * MIB;
    device.transmit = rig_transmit;
    device.share = rig_share;
    device.mac = our_mac;
    device.mtu = device.mtu ?: 1500;
    rig.net = net_create(&settings, &handlers, &device, &rig.counters, rig.now_ns);
    require(rig.net != NULL);
}

static inline void start(void)
{
    start_with((struct net_settings){0}, (struct net_device){0});
}

static inline void flush(void)
{
    rig.sent_count = 0;
    net_flush(rig.net);
}

/*
 * A turn each millisecond, until something is sent or `limit_ms` is up. Returns how long it took.
 */
static inline unsigned wait_ms(unsigned limit_ms)
{
    unsigned waited_ms = 0;

    for (rig.sent_count = 0; waited_ms < limit_ms && rig.sent_count == 0; waited_ms++) {
        net_advance(rig.net, rig.now_ns += NS_PER_MS);
        net_flush(rig.net);
    }
    return waited_ms;
}

static inline void deliver_frame(struct net_frame frame)
{
    rig.sent_count = 0;
    net_receive(rig.net, &frame, 1);
    net_flush(rig.net);
}

static inline void deliver(size_t length)
{
    deliver_frame((struct net_frame){.bytes = rig.frame, .length = length});
}

static inline uint8_t *build_ethernet(uint16_t type)
{
    return put(mempcpy(mempcpy(rig.frame, &our_mac, 6), &rig.mac, 6), 2, type);
}

/* Wraps a payload that is already at rig.frame + 34, and returns the frame's length. */
static inline size_t build_packet(uint8_t protocol, const uint8_t *end)
{
    uint8_t *ip = build_ethernet(0x0800);
    uint8_t *at = put(put(put(ip, 2, 0x4500), 2, end - ip), 4, 0);

    put(put(put(put(put(at, 1, 64), 1, protocol), 2, 0), 4, rig.address), 4, HERE);
    mend_checksums(ip);
    return end - rig.frame;
}

static inline uint8_t *put_span(uint8_t *at, struct span bytes)
{
    return bytes.length > 0 ? mempcpy(at, bytes.bytes, bytes.length) : at;
}

static inline size_t build_segment(struct script script)
{
    uint8_t *tcp = rig.frame + 34;
    uint8_t *at = put(put(tcp, 2, rig.port), 2, rig.to_port);

    at = put(put(at, 4, rig.seq + script.seq), 4, rig.ack + script.ack);
    at = put(put(put(at, 2, script.flags ?: ACK), 2, rig.window), 4, 0);
    if (rig.timestamp != 0)
        at = put(put(put(at, 4, 0x0101080a), 4, rig.timestamp), 4, 0);
    at = put_span(at, script.options);
    tcp[12] = (at - tcp) / 4 << 4;
    return build_packet(TCP, put_span(at, script.data));
}

#define SEGMENT(...) deliver(build_segment((struct script){__VA_ARGS__}))

static inline struct seen seen(size_t index)
{
    require(index < rig.sent_count);

    uint8_t *ip = network_header(rig.sent[index]);
    uint8_t *tcp = transport_header(ip);

    assert_int_equal(get(ip - 2, 2), 0x0800);
    assert_int_equal(ip[9], TCP);
    assert_true(has_right_checksums(ip));
    return (struct seen){
        .header = tcp,
        .flags = tcp[13] & ~PSH,
        .seq = get(tcp + 4, 4),
        .ack = get(tcp + 8, 4),
        .window = get(tcp + 14, 2),
        .length = transport_length(ip) - (tcp[12] >> 4) * 4,
    };
}

/* The one segment that the stack sent. */
static inline struct seen only(uint8_t flags)
{
    assert_int_equal(rig.sent_count, 1);
    assert_int_equal(seen(0).flags, flags);
    return seen(0);
}

#define expect_silence() assert_int_equal(rig.sent_count, 0)
#define expect_ack(offset) assert_int_equal(only(ACK).ack, (uint32_t)(rig.seq + (offset)))

static inline void send_syn(struct span options)
{
    SEGMENT(.flags = SYN, .options = options);
    assert_int_equal(only(SYN | ACK).ack, ++rig.seq);
    rig.ack = seen(0).seq + 1;
}

static inline void connect_with(struct span options)
{
    unsigned opened = rig.opened;

    send_syn(options);
    SEGMENT(.flags = ACK);
    assert_int_equal(rig.opened, opened + 1);
}

static inline struct span filler(size_t length)
{
    static const char zeros[1024 * 1024];

    return (struct span){zeros, length};
}

/* Has the owner send, in a turn of its own. */
static inline size_t reply(struct span bytes)
{
    size_t taken = tcp_send(rig.net, rig.tcp, bytes);

    flush();
    return taken;
}

static inline void close_and_flush(bool reset)
{
    tcp_close(rig.net, rig.tcp, reset);
    flush();
}
