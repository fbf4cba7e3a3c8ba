/*
 * The usual exchange: a request in the next segment, and a reply in one segment, each with a
 * timestamp and no other option. Such headers have one layout, so they are read and written in one
 * pass. Nothing here counts or answers a fault. It gives up, and the full path finds the fault.
 */
#include "base/bytes.h"
#include "net/ip.h"
#include "net/tcp_predict.h"

struct stamped_header {
    struct tcp_header tcp;
    struct timestamp_option stamp;
} WIRE;

struct usual_frame {
    struct ethernet_header ethernet;
    struct ip_header ip;
    struct stamped_header header;
    char payload[];
} WIRE;

#define STAMPED_WORDS (sizeof(struct stamped_header) / 4 << 4)

static uint64_t key_of(const struct usual_frame *usual)
{
    uint32_t ports;

    memcpy(&ports, &usual->header.tcp, sizeof(ports));
    return (uint64_t)be32toh(usual->ip.source) << 32 | be32toh(ports);
}

/* Nearly always the frame's own connection, and found without touching any. */
static struct tcp *first_in_bucket(const struct net *net, const struct net_frame *frame)
{
    if (unlikely(frame->length < offsetof(struct usual_frame, header.stamp)))
        return NULL;
    return *tcp_table_bucket(net, key_of((const void *)frame->bytes));
}

void tcp_prefetch(const struct net *net, const struct net_frame *frame)
{
    const char *first = (const char *)first_in_bucket(net, frame);

    for (size_t at = 0; first != NULL && at < offsetof(struct tcp, in_wheel);
         at += CACHE_LINE_BYTES)
        __builtin_prefetch(first + at, 1);
}

void tcp_prefetch_further(const struct net *net, const struct net_frame *frame)
{
    struct tcp *first = first_in_bucket(net, frame);

    if (first == NULL)
        return;
    __builtin_prefetch(first->queue, 1);
    if (first->is_owned && net->handlers.expected != NULL)
        net->handlers.expected(first);
}

/* The source needs no check, since it must be that of an open connection. */
static bool is_usual(const struct net *net, const struct net_frame *frame)
{
    const struct usual_frame *usual = (const void *)frame->bytes;

    return frame->length > sizeof(*usual) && usual->ethernet.type == htobe16(ETHER_IPV4) &&
           mac_equals(&usual->ethernet.destination, &net->device.mac) &&
           (frame->stripped_vlan & VLAN_ID_MASK) == net->settings.vlan &&
           usual->ip.version_and_words == IP_PLAIN_HEADER && usual->ip.protocol == PROTOCOL_TCP &&
           !(usual->ip.fragment & htobe16(IP_FRAGMENT_MASK)) &&
           be32toh(usual->ip.destination) == net->settings.address &&
           be16toh(usual->ip.length) + sizeof(usual->ethernet) == frame->length &&
           usual->header.tcp.words == STAMPED_WORDS &&
           usual->header.stamp.preamble == htobe32(TIMESTAMP_PREAMBLE);
}

static bool has_right_checksums(const struct net_frame *frame)
{
    const struct usual_frame *usual = (const void *)frame->bytes;
    size_t length = frame->length - sizeof(*usual);

    if (checksum_of(0, &usual->ip, sizeof(usual->ip)) != 0)
        return false;
    if (frame->is_verified)
        return true;

    /* The pseudo-header's addresses lie just before the segment. */
    size_t start = offsetof(struct usual_frame, ip.source);
    uint64_t sum = checksum_pseudo(0, 0, PROTOCOL_TCP, sizeof(usual->header) + length);

    sum = checksum_add_bytes(sum, frame->bytes + start, sizeof(*usual) - start);
    return checksum_of(sum, usual->payload, length) == 0;
}

bool tcp_receive_usual(struct net *net, const struct net_frame *frame)
{
    const struct usual_frame *usual = (const void *)frame->bytes;

    if (unlikely(!is_usual(net, frame) || !has_right_checksums(frame)))
        return false;

    struct tcp *tcp = tcp_table_find(net, key_of(usual));
    struct segment segment = {
        .seq = be32toh(usual->header.tcp.seq),
        .ack = be32toh(usual->header.tcp.ack),
        .length = frame->length - (uint32_t)sizeof(*usual),
        .window = be16toh(usual->header.tcp.window),
        .flags = usual->header.tcp.flags,
        .has_timestamp = true,
        .ts_value = be32toh(usual->header.stamp.value),
        .ts_echo = be32toh(usual->header.stamp.echo),
        .payload = usual->payload,
    };

    if (unlikely(tcp == NULL || !is_predicted(tcp, &segment)))
        return false;
    receive_predicted(net, tcp, &segment);
    return true;
}

/* Nothing is in flight, and all that is queued lies at the queue's start and fits one segment. */
bool tcp_has_lone_reply(const struct net *net, const struct tcp *tcp)
{
    return tcp->state == STATE_ESTABLISHED && tcp->recovery == RECOVERY_NONE &&
           tcp->snd_nxt == tcp->snd_una && tcp->snd_nxt == tcp->queue_origin &&
           tcp->snd_end - tcp->snd_nxt - 1 < min_u32(tcp->mss, tcp->snd_wnd) && tcp->held == NULL &&
           tcp->has_timestamps && !tcp->is_paused && tcp->has_next_hop &&
           tcp->next_hop_epoch == net->neighbours.epoch;
}

/* Returns the sum of what it wrote, in host order. Reading that back would wait for the stores. */
static uint64_t write_header(const struct net *net, const struct tcp *tcp,
                             struct stamped_header *header)
{
    uint32_t ports = (uint32_t)key_local_port(tcp->key) << 16 | key_peer_port(tcp->key);
    uint32_t control =
        STAMPED_WORDS << 24 | (TCP_PSH | TCP_ACK) << 16 | tcp_full_window(tcp) >> tcp->rcv_shift;
    const uint32_t words[sizeof(*header) / 4] = {
        ports,
        tcp->snd_nxt,
        tcp->rcv_nxt,
        control,
        0,
        TIMESTAMP_PREAMBLE,
        tcp_timestamp(net, tcp),
        tcp->ts_recent,
    };
    uint64_t sum = 0;

#pragma GCC unroll 8
    for (size_t i = 0; i < ARRAY_LENGTH(words); i++) {
        sum += words[i];
        memcpy((char *)header + 4 * i, &(uint32_t){htobe32(words[i])}, 4);
    }
    return sum;
}

bool tcp_send_lone_reply(struct net *net, struct tcp *tcp)
{
    uint32_t length = tcp->snd_end - tcp->snd_nxt;
    uint32_t to = key_address(tcp->key);
    struct stamped_header *header =
        ip_begin(net, &tcp->next_hop, to, PROTOCOL_TCP, sizeof(*header) + length);

    tcp->rcv_edge = tcp->rcv_nxt + tcp_full_window(tcp);
    tcp->is_cwnd_limited = false;
    if (unlikely(header == NULL))
        return false;

    uint64_t header_sum = htobe64(write_header(net, tcp, header));
    uint64_t pseudo =
        checksum_pseudo(net->settings.address, to, PROTOCOL_TCP, sizeof(*header) + length);

    bytes_copy((char *)(header + 1), tcp->queue, length);
    header->tcp.checksum = net->device.finishes_tcp_checksums
                               ? checksum_fold(pseudo)
                               : checksum_of(checksum_add(pseudo, header_sum), header + 1, length);
    tcp_note_ack_sent(tcp);
    tcp_note_sent(net, tcp, tcp->snd_end);
    return true;
}
