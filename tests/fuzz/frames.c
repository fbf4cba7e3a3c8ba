/*
 * Frames for a stack whose owner does whatever the input says.
 * Random bytes would rarely pass a checksum or hit a window, so most steps mend or aim them.
 */
#include "unit/frames.h"
#include "net/tcp_state.h"

#include <stdlib.h>

#define HERE 0xc0000201
#define THERE 0xc0000202
#define PORT 11211
#define OWNED_MAX 4

static struct {
    const uint8_t *input;
    size_t left;
    struct net *net;
    struct net_counters counters;
    uint64_t now_ns;
    bool is_full;
    struct tcp *owned[OWNED_MAX];
    uint8_t *sent;
    volatile uint16_t sum; /* makes sure that lent bytes are read */
} run;

static const struct net_mac our_mac = {{2, 0, 0, 0, 0, 1}};
static const char filler[1 << 17];

static uint32_t take(size_t length)
{
    length = min_u64(length, run.left);
    run.input += length;
    run.left -= length;
    return get(run.input - length, length);
}

static void check_sent(void)
{
    uint8_t *ip = run.sent != NULL ? network_header(run.sent) : NULL;

    ASSERT(ip == NULL || get(ip - 2, 2) == 0x0806 || has_right_checksums(ip));
    free(run.sent);
    run.sent = NULL;
}

static uint8_t *transmit(void *context, size_t length, size_t tcp_at)
{
    (void)context, (void)tcp_at;
    check_sent();
    ASSERT(length <= 1514);
    return run.sent = run.is_full ? NULL : malloc(length);
}

static void act(size_t slot)
{
    struct tcp *tcp = run.owned[slot];
    uint32_t choice = take(1) % 8;

    if (tcp != NULL && choice <= 1) {
        tcp_send(run.net, tcp, (struct span){filler, take(1) << choice * 9});
    } else if (tcp != NULL && choice <= 3) {
        tcp_pause(run.net, tcp, choice & 1);
    } else if (tcp != NULL && choice <= 5) {
        run.owned[slot] = NULL;
        tcp_close(run.net, tcp, choice & 1);
    }
}

static size_t slot_of(const struct tcp *tcp)
{
    size_t slot = 0;

    while (slot < OWNED_MAX && run.owned[slot] != tcp)
        slot++;
    return slot;
}

static void on_event(void *context, struct tcp *tcp)
{
    (void)context;
    ASSERT(slot_of(tcp) < OWNED_MAX);
    act(slot_of(tcp));
}

static bool on_opened(void *context, struct tcp *tcp)
{
    size_t slot = slot_of(slot_of(tcp) < OWNED_MAX ? tcp : NULL);

    if (slot == OWNED_MAX)
        return false;
    run.owned[slot] = tcp;
    on_event(context, tcp);
    return true;
}

static void on_received(void *context, struct tcp *tcp, struct span bytes)
{
    ASSERT(bytes.length > 0);
    run.sum += sum_words(0, (const uint8_t *)bytes.bytes, bytes.length);
    on_event(context, tcp);
}

static void on_datagram(void *context, struct net_endpoint from, struct span bytes)
{
    (void)context;
    udp_send(run.net, from, SPAN(""), bytes);
}

/* In a block of its own size, so that reading past the end is caught. */
static void deliver(const uint8_t *bytes, size_t length)
{
    uint8_t *copy = memcpy(malloc(length + !length), bytes, length);
    struct net_frame frame = {.bytes = copy, .length = length};

    net_flow_hash(&frame);
    net_receive(run.net, &frame, 1);
    net_flush(run.net);
    free(copy);
}

static uint8_t *put_input(uint8_t *at, size_t length)
{
    while (length-- > 0)
        *at++ = take(1);
    return at;
}

static void deliver_packet(uint8_t *frame, uint8_t protocol, const uint8_t *end)
{
    uint8_t *ip = put(put(put(mempcpy(frame, &our_mac, 6), 4, 0x02000000), 2, 2), 2, 0x0800);

    put(put(put(put(put(put(ip, 2, 0x4500), 2, end - ip), 4, 0), 4, protocol << 16), 4, THERE), 4,
        HERE);
    mend_checksums(ip);
    deliver(frame, end - frame);
}

/* Half of the time a number is exactly its base, and otherwise near it or anywhere. */
static uint32_t near(uint32_t base)
{
    uint32_t choice = take(1) % 4;

    return base + (choice == 2 ? (uint32_t)(int16_t)take(2) : choice == 3 ? take(4) : 0);
}

static void deliver_segment(uint8_t *frame)
{
    static const struct tcp none;
    struct tcp *owned = run.owned[take(1) % OWNED_MAX];
    uint64_t key = owned != NULL ? owned->key : tcp_key(THERE, take(1) % 8, PORT);
    const struct tcp *tcp = tcp_table_find(run.net, key) ?: &none;
    uint8_t *header = frame + 34;
    uint8_t *at = put(put(header, 2, key_peer_port(key)), 2, key_local_port(key));

    at = put(at, 4, near(tcp->rcv_nxt));
    at = put(at, 4, near(take(1) & 1 ? tcp->snd_una : tcp->snd_nxt));
    at = put(put_input(at, 4), 4, 0);
    if (header[12] & 0x80) {
        at = put(put(at, 4, 0x0101050a), 4, near(tcp->snd_una));
        at = put(at, 4, near(tcp->snd_nxt));
    }
    at = put_input(at, header[12] % 8 * 4);
    header[12] = (at - header) / 4 << 4;
    deliver_packet(frame, TCP, at + take(2) % 1500);
}

static void step(void)
{
    uint8_t frame[2048] = {0};
    uint32_t choice = take(1) % 16;

    if (choice == 0) {
        deliver(frame, put_input(frame, take(1)) - frame);
    } else if (choice <= 3) {
        deliver_packet(frame, (uint8_t[]){ICMP, TCP, UDP}[choice - 1],
                       put_input(frame + 34, take(1)));
    } else if (choice <= 5) {
        net_advance(run.net, run.now_ns += UINT64_C(1) << (18 + take(1) % 20));
        net_flush(run.net);
    } else if (choice == 6) {
        run.is_full = !run.is_full;
    } else if (choice == 7 && slot_of(NULL) < OWNED_MAX) {
        run.owned[slot_of(NULL)] = tcp_connect(run.net, (struct net_endpoint){THERE, 80});
    } else if (choice <= 9) {
        act(take(1) % OWNED_MAX);
    } else {
        deliver_segment(frame);
    }
}

/* Whatever has happened, a stack that is left alone gives everything back. */
static void check_that_all_ends(void)
{
    run.is_full = false;
    for (size_t slot = 0; slot < OWNED_MAX; slot++) {
        if (run.owned[slot] != NULL)
            tcp_close(run.net, run.owned[slot], false);
    }
    net_flush(run.net);
    for (int i = 0; i < 30 && counter_read(&run.counters.tcp_connections) > 0; i++) {
        net_advance(run.net, run.now_ns += UINT64_C(1) << 36);
        net_flush(run.net);
    }
    ASSERT(counter_read(&run.counters.tcp_connections) == 0);
    ASSERT(counter_read(&run.counters.tcp_buffer_bytes) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct net_settings settings = {HERE, 24, THERE, 0, PORT, PORT, 6, 128 * KIB, 5000};
    struct net_handlers handlers = {
        NULL, on_opened, on_received, on_event, on_event, on_event, on_datagram, NULL,
    };
    struct net_device device = {.transmit = transmit, .mac = our_mac, .mtu = 1500};

    memset(&run, 0, sizeof(run));
    run.input = data;
    run.left = size;
    run.net = net_create(&settings, &handlers, &device, &run.counters, 0);
    while (run.left > 0)
        step();
    check_that_all_ends();
    check_sent();
    net_destroy(run.net);
    return 0;
}
