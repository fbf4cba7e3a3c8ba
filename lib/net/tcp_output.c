/*
 * Sending: what was lost, then what is new, then an acknowledgement if nothing has carried it.
 * No data is held back for later, so a lone request is answered in the turn that it came in.
 */
#include "net/ip.h"
#include "net/tcp_state.h"

/* The payload, if there is one, comes from the queue of `tcp`. */
static ALWAYS_INLINE bool emit(struct net *net, const struct net_mac *next_hop,
                               const struct segment *segment, const struct tcp *tcp)
{
    uint8_t options[OPTIONS_BYTES_MAX];
    bool has_options = segment->flags & TCP_SYN || segment->sack_count > 0;
    size_t options_bytes = unlikely(has_options) ? tcp_options_write(segment, options) : 0;
    size_t stamp_bytes = segment->has_timestamp ? sizeof(struct timestamp_option) : 0;
    size_t header_bytes = sizeof(struct tcp_header) + stamp_bytes + options_bytes;
    size_t length = header_bytes + segment->length;
    uint32_t to = key_address(segment->key);
    struct tcp_header *header = ip_begin(net, next_hop, to, PROTOCOL_TCP, length);

    if (unlikely(header == NULL))
        return false;
    *header = (struct tcp_header){
        .source = htobe16(key_local_port(segment->key)),
        .destination = htobe16(key_peer_port(segment->key)),
        .seq = htobe32(segment->seq),
        .ack = htobe32(segment->ack),
        .words = (uint8_t)(header_bytes / 4 << 4),
        .flags = segment->flags,
        .window = htobe16(segment->window),
    };
    if (segment->has_timestamp)
        *(struct timestamp_option *)(header + 1) = (struct timestamp_option){
            htobe32(TIMESTAMP_PREAMBLE), htobe32(segment->ts_value), htobe32(segment->ts_echo)};
    if (unlikely(has_options))
        memcpy((char *)(header + 1) + stamp_bytes, options, options_bytes);
    if (segment->length > 0)
        tcp_queue_read(tcp, segment->seq, (char *)header + header_bytes, segment->length);

    uint64_t pseudo = checksum_pseudo(net->settings.address, to, PROTOCOL_TCP, length);

    header->checksum = net->device.finishes_tcp_checksums ? checksum_fold(pseudo)
                                                          : checksum_of(pseudo, header, length);
    return true;
}

/* A neighbour that has fallen out of the table is still reached where it last was. */
static inline bool find_next_hop(struct net *net, struct tcp *tcp)
{
    if (unlikely(tcp->next_hop_epoch != net->neighbours.epoch || !tcp->has_next_hop)) {
        tcp->has_next_hop |= arp_resolve(net, key_address(tcp->key), &tcp->next_hop);
        tcp->next_hop_epoch = net->neighbours.epoch;
    }
    return tcp->has_next_hop;
}

static inline struct segment make_segment(const struct net *net, struct tcp *tcp, uint32_t seq,
                                          uint8_t flags)
{
    if (likely(!tcp->is_paused))
        tcp->rcv_edge = tcp->rcv_nxt + tcp_full_window(tcp);
    return (struct segment){
        .key = tcp->key,
        .seq = seq,
        .ack = tcp->rcv_nxt,
        .window = (uint16_t)((tcp->rcv_edge - tcp->rcv_nxt) >> tcp->rcv_shift),
        .flags = flags | TCP_ACK,
        .has_timestamp = tcp->has_timestamps,
        .ts_value = tcp_timestamp(net, tcp),
        .ts_echo = tcp->ts_recent,
    };
}

/* Returns false if the device is full. With no next hop, the segment is as if lost on the wire. */
static ALWAYS_INLINE bool transmit(struct net *net, struct tcp *tcp, const struct segment *segment)
{
    if (likely(find_next_hop(net, tcp)) && !emit(net, &tcp->next_hop, segment, tcp))
        return false;
    tcp_note_ack_sent(tcp);
    return true;
}

/* The range may include the FIN. */
static ALWAYS_INLINE bool send_range(struct net *net, struct tcp *tcp, uint32_t start, uint32_t end)
{
    bool has_fin = is_before(tcp->snd_end, end);
    uint8_t flags = has_fin ? TCP_FIN | TCP_PSH : end == tcp->snd_end ? TCP_PSH : 0;
    struct segment segment = make_segment(net, tcp, start, flags);

    segment.length = end - start - has_fin;
    return transmit(net, tcp, &segment);
}

bool tcp_send_ack(struct net *net, struct tcp *tcp, uint32_t newest)
{
    /* If the peer has taken back some of its window, it would refuse snd_nxt. */
    uint32_t seq = earlier(tcp->snd_nxt, tcp->snd_una + tcp->snd_wnd);
    struct segment segment = make_segment(net, tcp, seq, 0);
    struct sack_block blocks[SACK_BLOCKS_MAX];

    if (tcp->held != NULL && tcp->has_sack) {
        segment.sacks = blocks;
        segment.sack_count = tcp_reassembly_report(tcp, newest, blocks);
    }
    return transmit(net, tcp, &segment);
}

void tcp_send_probe(struct net *net, struct tcp *tcp)
{
    struct segment segment = make_segment(net, tcp, tcp->snd_una - 1, 0);

    if (find_next_hop(net, tcp))
        emit(net, &tcp->next_hop, &segment, tcp);
}

void tcp_send_reset(struct net *net, struct tcp *tcp)
{
    struct segment segment = make_segment(net, tcp, tcp->snd_nxt, TCP_RST);

    NET_COUNT(net, tcp_resets_sent);
    transmit(net, tcp, &segment);
}

void tcp_send_segment(struct net *net, const struct segment *segment)
{
    struct net_mac next_hop;

    ASSERT(segment->length == 0);
    if (arp_resolve(net, key_address(segment->key), &next_hop))
        emit(net, &next_hop, segment, NULL);
}

/* RFC 9293 section 3.10.7.1 */
void tcp_refuse(struct net *net, const struct segment *cause)
{
    struct segment reset = {.key = cause->key, .seq = cause->ack, .flags = TCP_RST};

    if (cause->flags & TCP_RST)
        return;
    if (!(cause->flags & TCP_ACK)) {
        reset.seq = 0;
        reset.ack = segment_end(cause);
        reset.flags |= TCP_ACK;
    }
    NET_COUNT(net, tcp_resets_sent);
    tcp_send_segment(net, &reset);
}

static bool send_syn(struct net *net, struct tcp *tcp)
{
    struct segment syn = tcp_make_syn(net, tcp);

    /* The timer brings the connection back soon, to see whether ARP has been answered. */
    if (!tcp->must_ack || !find_next_hop(net, tcp))
        return true;
    if (!transmit(net, tcp, &syn))
        return false;
    if (tcp->backoff == 0 && !tcp->is_timing)
        tcp_start_timing(net, tcp);
    return true;
}

static bool send_lost(struct net *net, struct tcp *tcp)
{
    for (;;) {
        struct range lost = tcp_next_lost(tcp);
        uint32_t length = min_u32(lost.end - lost.start, tcp->mss);

        if (length == 0)
            return true;
        if (!tcp->must_resend && tcp_pipe(tcp) + length > tcp->cwnd) {
            tcp->is_cwnd_limited = true;
            return true;
        }
        if (!send_range(net, tcp, lost.start, lost.start + length))
            return false;
        NET_COUNT(net, tcp_retransmits);
        tcp->resend_next = lost.start + length;
        tcp->must_resend = false;
        tcp->is_timing = false;
    }
}

/* How far the next segment of new bytes may reach. It is snd_nxt if none may go. */
static inline uint32_t next_segment_end(struct tcp *tcp)
{
    uint32_t flight = tcp_flight(tcp);
    uint32_t unsent = tcp->snd_end - tcp->snd_nxt;
    uint32_t length = min_u32(unsent, tcp->mss);

    /* With nothing in flight no acknowledgement will widen the window, so even a sliver goes. */
    if (likely(flight == 0)) {
        length = min_u32(length, tcp->snd_wnd);
    } else if (length > 0 && flight + length > tcp->snd_wnd) {
        return tcp->snd_nxt;
    } else if (tcp_pipe(tcp) + length > tcp->cwnd) {
        tcp->is_cwnd_limited = true;
        return tcp->snd_nxt;
    }
    return tcp->snd_nxt + length + (length == unsent && tcp_has_fin_queued(tcp));
}

static inline bool send_new(struct net *net, struct tcp *tcp)
{
    while (is_before(tcp->snd_nxt, tcp->snd_end + tcp_has_fin_queued(tcp))) {
        uint32_t end = next_segment_end(tcp);

        if (end == tcp->snd_nxt)
            break;
        if (!send_range(net, tcp, tcp->snd_nxt, end))
            return false;
        tcp_note_sent(net, tcp, end);
    }
    return true;
}

NEVER_INLINE bool tcp_output(struct net *net, struct tcp *tcp)
{
    if (unlikely(tcp_is_opening(tcp)))
        return send_syn(net, tcp);

    /* Segments with data leave no room for SACK blocks. */
    if (unlikely(tcp->held != NULL) && tcp->must_ack && !tcp_send_ack(net, tcp, tcp->rcv_nxt))
        return false;
    tcp->is_cwnd_limited = false;
    if (unlikely(tcp->recovery != RECOVERY_NONE) && !send_lost(net, tcp))
        return false;
    if (!tcp->is_cwnd_limited && !send_new(net, tcp))
        return false;
    return !tcp->must_ack || tcp_send_ack(net, tcp, tcp->rcv_nxt);
}
