/*
 * Segments for connections that are open (RFC 9293 section 3.10.7.4, hardened by RFC 5961). Any
 * handler may close its connection, so the state is looked at again after each.
 */
#include "net/ip.h"
#include "net/tcp_predict.h"

#define CHALLENGE_INTERVAL_MS 100
#define TIMESTAMP_LIFE_MS (24U * 24 * 60 * 60 * 1000) /* RFC 7323 section 5.5 */

/* Answers a segment that made no sense. The limit keeps two confused ends out of an ACK loop. */
static void challenge(struct net *net, struct tcp *tcp)
{
    if (net->now_ms - tcp->challenged_ms < CHALLENGE_INTERVAL_MS)
        return;
    tcp->challenged_ms = net->now_ms;
    tcp->must_ack = true;
}

static void receive_reset(struct net *net, struct tcp *tcp, const struct segment *segment)
{
    /* A reset does not cut TIME_WAIT short (RFC 1337). */
    if (tcp->state == STATE_TIME_WAIT) {
        NET_COUNT(net, tcp_bad_flags);
    } else if (segment->seq == tcp->rcv_nxt) {
        NET_COUNT(net, tcp_resets_received);
        tcp_drop(net, tcp);
    } else {
        NET_COUNT(net, tcp_bad_reset);
        if (segment->seq - tcp->rcv_nxt < tcp->rcv_edge - tcp->rcv_nxt)
            challenge(net, tcp);
    }
}

static bool has_old_timestamp(const struct net *net, const struct tcp *tcp,
                              const struct segment *segment)
{
    return tcp->has_timestamps && segment->has_timestamp &&
           is_before(segment->ts_value, tcp->ts_recent) &&
           net->now_ms - tcp->heard_ms < TIMESTAMP_LIFE_MS;
}

/* Returns the counter of the reason to drop a segment, or NULL if there is none. */
static struct counter *find_fault(const struct net *net, const struct tcp *tcp,
                                  const struct segment *segment)
{
    struct net_counters *counters = net->counters;
    uint32_t oldest_ack = tcp->snd_una - ((uint32_t)UINT16_MAX << tcp->snd_shift);

    if (segment->flags & TCP_SYN)
        return &counters->tcp_bad_syn;
    if (!(segment->flags & TCP_ACK))
        return &counters->tcp_bad_flags;
    if (has_old_timestamp(net, tcp, segment))
        return &counters->tcp_old_timestamp;
    if (is_before(segment_end(segment), tcp->rcv_nxt))
        return &counters->tcp_duplicates;
    if (segment_end(segment) - tcp->rcv_nxt >
        tcp->rcv_edge - tcp->rcv_nxt + segment_end(segment) - segment->seq)
        return &counters->tcp_beyond_window;
    if (segment->ack - oldest_ack > tcp->snd_nxt - oldest_ack)
        return &counters->tcp_bad_ack;
    return NULL;
}

static void update_window(const struct net *net, struct tcp *tcp, const struct segment *segment)
{
    uint32_t window = (uint32_t)segment->window << tcp->snd_shift;
    bool is_newer = segment->ack != tcp->snd_una || is_before(tcp->snd_wl1, segment->seq) ||
                    (segment->seq == tcp->snd_wl1 && (window > tcp->snd_wnd || window == 0));

    if (!is_newer)
        return;
    if (tcp->snd_wnd == 0 && window > 0 && !tcp_is_lingering(tcp)) {
        tcp->backoff = 0;
        tcp->since_ms = net->now_ms;
    }
    tcp->snd_wnd = window;
    tcp->snd_wl1 = segment->seq;
}

static void receive_fin_ack(struct net *net, struct tcp *tcp)
{
    if (tcp->state == STATE_LAST_ACK)
        tcp_drop(net, tcp);
    else
        tcp_set_state(net, tcp, tcp->state == STATE_CLOSING ? STATE_TIME_WAIT : STATE_FIN_WAIT_2);
}

static void receive_ack(struct net *net, struct tcp *tcp, const struct segment *segment)
{
    if (is_before(segment->ack, tcp->snd_una))
        return;

    bool is_progress = segment->ack != tcp->snd_una;
    bool is_duplicate = !is_progress && segment_end(segment) == segment->seq &&
                        (uint32_t)segment->window << tcp->snd_shift == tcp->snd_wnd;

    update_window(net, tcp, segment);

    /* A peer that answers probes may keep its window closed (RFC 9293 section 3.8.6.1). */
    if (tcp_flight(tcp) == 0 || tcp->snd_wnd == 0)
        tcp->unanswered = 0;
    if (is_progress)
        tcp_acknowledged(net, tcp, segment);
    tcp_detect_loss(net, tcp, segment, is_duplicate);
    if (is_progress)
        tcp_queue_settle(net, tcp);
    if (tcp_has_fin_queued(tcp) && tcp->snd_una == tcp->snd_end + 1)
        receive_fin_ack(net, tcp);
}

static bool is_receiving(const struct tcp *tcp)
{
    return tcp->state == STATE_ESTABLISHED || tcp->state == STATE_FIN_WAIT_1 ||
           tcp->state == STATE_FIN_WAIT_2;
}

static void receive_fin(struct net *net, struct tcp *tcp)
{
    tcp->rcv_nxt++;
    tcp->rcv_edge = later(tcp->rcv_edge, tcp->rcv_nxt);
    tcp_reassembly_discard(net, tcp);
    if (tcp->state != STATE_ESTABLISHED) {
        tcp_set_state(net, tcp, tcp->state == STATE_FIN_WAIT_1 ? STATE_CLOSING : STATE_TIME_WAIT);
        return;
    }
    tcp_set_state(net, tcp, STATE_CLOSE_WAIT);
    net->handlers.ended(net->handlers.context, tcp);
}

/* Cuts a segment down to its bytes that are new and within the window. */
static void trim(struct net *net, const struct tcp *tcp, struct segment *segment)
{
    if (is_before(segment->seq, tcp->rcv_nxt)) {
        uint32_t old = tcp->rcv_nxt - segment->seq;

        segment->seq += old;
        segment->payload += old;
        segment->length -= old;
    }
    if (segment->length > tcp->rcv_edge - segment->seq) {
        NET_COUNT(net, tcp_beyond_window);
        segment->length = tcp->rcv_edge - segment->seq;
        segment->flags &= (uint8_t)~TCP_FIN;
    }
}

static void receive_text(struct net *net, struct tcp *tcp, struct segment *segment)
{
    tcp->must_ack = true;
    if (segment_end(segment) == tcp->rcv_nxt) {
        NET_COUNT(net, tcp_duplicates);
        return;
    }
    if (!is_receiving(tcp)) {
        NET_COUNT(net, tcp_after_close);
        return;
    }
    trim(net, tcp, segment);
    if (segment->seq != tcp->rcv_nxt) {
        /* Each gets its own answer, for senders that count duplicates (RFC 5681 section 4.2). */
        tcp_reassembly_hold(net, tcp, segment);
        tcp_send_ack(net, tcp, segment->seq);
        return;
    }
    if (segment->length > 0)
        tcp_deliver(net, tcp, segment->payload, segment->length);
    if (!(segment->flags & TCP_FIN))
        tcp_reassembly_deliver(net, tcp);
    else if (tcp->state != STATE_CLOSED)
        receive_fin(net, tcp);
}

static void receive_open(struct net *net, struct tcp *tcp, struct segment *segment)
{
    tcp_make_pending(net, tcp);
    if (segment->flags & TCP_RST) {
        receive_reset(net, tcp, segment);
        return;
    }

    struct counter *fault = find_fault(net, tcp, segment);

    if (fault != NULL) {
        counter_add(fault, 1);

        /* An answer to data cannot start a loop, and the peer needs it to go on. */
        if (segment->length > 0 && fault == &net->counters->tcp_duplicates)
            tcp->must_ack = true;
        else
            challenge(net, tcp);
        return;
    }
    note_heard(net, tcp, segment);
    tcp->must_ack |= tcp->owes_ack;
    receive_ack(net, tcp, segment);
    if (tcp->state != STATE_CLOSED && segment_end(segment) != segment->seq)
        receive_text(net, tcp, segment);
}

static void receive_unpredicted(struct net *net, struct tcp *tcp, const struct packet *packet,
                                struct segment *segment)
{
    if (tcp == NULL)
        tcp = tcp_receive_stray(net, packet, segment);
    else if (tcp_is_opening(tcp))
        tcp = tcp_receive_opening(net, tcp, segment);
    else if (tcp->state == STATE_TIME_WAIT && tcp_reopen(net, tcp, packet, segment))
        return;
    if (tcp != NULL)
        receive_open(net, tcp, segment);
}

static inline bool parse(const struct packet *packet, struct segment *segment)
{
    const struct tcp_header *header = (const struct tcp_header *)packet->payload;

    if (unlikely(packet->length < sizeof(*header)))
        return false;

    const struct timestamp_option *stamp = (const struct timestamp_option *)(header + 1);
    uint32_t header_bytes = (uint32_t)(header->words >> 4) * 4;

    if (unlikely(header_bytes < sizeof(*header) || header_bytes > packet->length))
        return false;
    *segment = (struct segment){
        .key = tcp_key(packet->source, be16toh(header->source), be16toh(header->destination)),
        .seq = be32toh(header->seq),
        .ack = be32toh(header->ack),
        .length = packet->length - header_bytes,
        .window = be16toh(header->window),
        .flags = header->flags,
        .payload = (const char *)packet->payload + header_bytes,
    };
    if (likely(header_bytes == sizeof(*header) + sizeof(*stamp) && !(header->flags & TCP_SYN) &&
               stamp->preamble == htobe32(TIMESTAMP_PREAMBLE))) {
        segment->has_timestamp = true;
        segment->ts_value = be32toh(stamp->value);
        segment->ts_echo = be32toh(stamp->echo);
        return true;
    }
    return tcp_options_read(segment, (const uint8_t *)stamp, header_bytes - sizeof(*header));
}

void tcp_receive(struct net *net, const struct packet *packet)
{
    const struct tcp_header *header = (const struct tcp_header *)packet->payload;
    struct segment segment;

    if (unlikely(!parse(packet, &segment))) {
        NET_COUNT(net, tcp_malformed);
        return;
    }
    if (!ip_verify_payload(net, packet, header->checksum, &net->counters->tcp_bad_checksum))
        return;

    struct tcp *tcp = tcp_table_find(net, segment.key);

    if (likely(tcp != NULL && is_predicted(tcp, &segment)))
        receive_predicted(net, tcp, &segment);
    else
        receive_unpredicted(net, tcp, packet, &segment);
}
