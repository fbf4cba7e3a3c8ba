/* Opening connections, and answering segments that have none (RFC 9293 section 3.10.7). */
#include "net/tcp_state.h"

#define REOPEN_GAP (UINT16_MAX + 2) /* between two lives of a flow, in our sequence numbers */

static uint8_t control_flags(const struct segment *segment)
{
    return segment->flags & (TCP_SYN | TCP_ACK | TCP_RST);
}

static uint16_t local_mss(const struct net *net)
{
    return (uint16_t)(net->device.mtu - HEADERS_BYTES);
}

static struct offer local_offer(const struct net *net, bool has_window_scale, bool has_sack)
{
    return (struct offer){
        .mss = local_mss(net),
        .window_shift = has_window_scale ? RECEIVE_WINDOW_SHIFT : NO_WINDOW_SCALE,
        .has_sack = has_sack,
    };
}

struct segment tcp_make_syn(const struct net *net, const struct tcp *tcp)
{
    bool is_first = tcp->state == STATE_SYN_SENT;

    return (struct segment){
        .key = tcp->key,
        .seq = tcp->snd_una,
        .ack = tcp->rcv_nxt,
        .window = UINT16_MAX,
        .flags = is_first ? TCP_SYN : TCP_SYN | TCP_ACK,
        .has_timestamp = is_first || tcp->has_timestamps,
        .ts_value = tcp_timestamp(net, tcp),
        .ts_echo = tcp->ts_recent,
        .offer = local_offer(net, is_first || tcp->rcv_shift > 0, is_first || tcp->has_sack),
    };
}

static void accept_offer(const struct net *net, struct tcp *tcp, const struct segment *syn)
{
    tcp->rcv_nxt = syn->seq + 1;
    tcp->rcv_acked = tcp->rcv_nxt;
    tcp->rcv_edge = tcp->rcv_nxt + UINT16_MAX;
    tcp->has_sack = syn->offer.has_sack;
    tcp->has_timestamps = syn->has_timestamp;
    tcp->ts_recent = syn->ts_value;
    tcp->mss = (uint16_t)(min_u32(syn->offer.mss, local_mss(net)) -
                          (syn->has_timestamp ? sizeof(struct timestamp_option) : 0));
    if (syn->offer.window_shift != NO_WINDOW_SCALE) {
        tcp->snd_shift = syn->offer.window_shift;
        tcp->rcv_shift = RECEIVE_WINDOW_SHIFT;
    }
}

/* Returns the connection, unless its owner would not have it. */
static struct tcp *establish(struct net *net, struct tcp *tcp, const struct segment *segment)
{
    tcp->must_ack = tcp->state == STATE_SYN_SENT;
    tcp_set_state(net, tcp, STATE_ESTABLISHED);
    tcp_congestion_init(tcp);
    tcp_acknowledged(net, tcp, segment);
    tcp->backoff = 0;
    tcp->snd_wnd = (uint32_t)segment->window << (segment->flags & TCP_SYN ? 0 : tcp->snd_shift);
    tcp->snd_wl1 = segment->seq;
    tcp->heard_ms = net->now_ms;
    tcp->is_owned = true;
    tcp_make_pending(net, tcp);
    if (!net->handlers.opened(net->handlers.context, tcp))
        tcp_close(net, tcp, true);
    return tcp->state != STATE_CLOSED ? tcp : NULL;
}

static void answer_with_cookie(struct net *net, const struct segment *syn)
{
    struct segment reply = {
        .key = syn->key,
        .seq = tcp_cookie_make(net, syn),
        .ack = syn->seq + 1,
        .window = UINT16_MAX,
        .flags = TCP_SYN | TCP_ACK,
        .has_timestamp = syn->has_timestamp,
        .ts_value = net->now_ms + tcp_timestamp_offset(net, syn->key),
        .ts_echo = syn->ts_value,
        .offer = local_offer(net, syn->offer.window_shift != NO_WINDOW_SCALE, syn->offer.has_sack),
    };

    NET_COUNT(net, tcp_cookies_sent);
    tcp_send_segment(net, &reply);
}

static struct tcp *add_half_open(struct net *net, const struct segment *syn, uint32_t iss)
{
    struct tcp *tcp =
        tcp_table_has_room(net) ? tcp_table_add(net, syn->key, STATE_SYN_RECEIVED, iss) : NULL;

    if (tcp == NULL)
        NET_COUNT(net, tcp_table_full);
    else
        accept_offer(net, tcp, syn);
    return tcp;
}

static void answer_syn(struct net *net, const struct segment *syn, uint32_t iss)
{
    if (net->table.half_open_count >= HALF_OPEN_MAX)
        answer_with_cookie(net, syn);
    else
        add_half_open(net, syn, iss);
}

static struct tcp *open_from_cookie(struct net *net, const struct segment *ack, struct offer offer)
{
    struct segment syn = *ack;

    syn.seq--;
    syn.offer = offer;

    struct tcp *tcp = add_half_open(net, &syn, ack->ack - 1);

    if (tcp == NULL)
        return NULL;
    NET_COUNT(net, tcp_cookies_accepted);
    return establish(net, tcp, ack);
}

struct tcp *tcp_receive_stray(struct net *net, const struct packet *packet,
                              const struct segment *segment)
{
    uint16_t port = net->settings.tcp_port;
    bool is_listening = port != 0 && key_local_port(segment->key) == port;
    enum cookie_verdict verdict = COOKIE_WRONG;
    struct offer offer;

    arp_observe(net, packet);
    if (is_listening && control_flags(segment) == TCP_SYN) {
        answer_syn(net, segment, tcp_initial_sequence(net, segment->key));
        return NULL;
    }
    if (is_listening && control_flags(segment) == TCP_ACK)
        verdict = tcp_cookie_check(net, segment, &offer);
    if (verdict == COOKIE_RIGHT)
        return open_from_cookie(net, segment, offer);
    if (verdict == COOKIE_OUT_OF_ORDER) {
        NET_COUNT(net, tcp_cookie_out_of_order);
        return NULL;
    }
    NET_COUNT(net, tcp_no_connection);
    tcp_refuse(net, segment);
    return NULL;
}

/* RFC 6191, and RFC 1122 section 4.2.2.13 for our own sequence number. */
bool tcp_reopen(struct net *net, struct tcp *old, const struct packet *packet,
                const struct segment *syn)
{
    bool has_timestamps = old->has_timestamps && syn->has_timestamp;
    bool is_new = has_timestamps && syn->ts_value != old->ts_recent
                      ? is_before(old->ts_recent, syn->ts_value)
                      : !is_before(syn->seq, old->rcv_nxt);

    if (control_flags(syn) != TCP_SYN || key_local_port(syn->key) != net->settings.tcp_port ||
        !is_new)
        return false;
    tcp_drop(net, old);
    arp_observe(net, packet);
    answer_syn(net, syn, later(tcp_initial_sequence(net, syn->key), old->snd_nxt + REOPEN_GAP));
    return true;
}

static void receive_in_syn_sent(struct net *net, struct tcp *tcp, const struct segment *segment)
{
    if (control_flags(segment) == (TCP_RST | TCP_ACK)) {
        NET_COUNT(net, tcp_resets_received);
        tcp_drop(net, tcp);
    } else if (control_flags(segment) == (TCP_SYN | TCP_ACK)) {
        accept_offer(net, tcp, segment);
        establish(net, tcp, segment);
    } else {
        NET_COUNT(net, tcp_bad_flags);
    }
}

static struct tcp *receive_in_syn_received(struct net *net, struct tcp *tcp,
                                           const struct segment *segment)
{
    if (control_flags(segment) == TCP_SYN) {
        /* If this SYN is not a repeat, the peer will answer ours with a reset. */
        tcp->must_ack = true;
        tcp_make_pending(net, tcp);
    } else if (control_flags(segment) != TCP_ACK) {
        NET_COUNT(net, tcp_bad_flags);
    } else if (segment->seq - tcp->rcv_nxt > UINT16_MAX) {
        NET_COUNT(net, tcp_beyond_window);
    } else if (!tcp_table_has_room(net)) {
        NET_COUNT(net, tcp_table_full);
    } else {
        return establish(net, tcp, segment);
    }
    return NULL;
}

struct tcp *tcp_receive_opening(struct net *net, struct tcp *tcp, const struct segment *segment)
{
    if (tcp->state == STATE_SYN_RECEIVED && segment->flags & TCP_RST) {
        if (segment->seq == tcp->rcv_nxt) {
            NET_COUNT(net, tcp_resets_received);
            tcp_drop(net, tcp);
        } else {
            NET_COUNT(net, tcp_bad_reset);
        }
    } else if (segment->flags & TCP_ACK && segment->ack != tcp->snd_nxt) {
        NET_COUNT(net, tcp_bad_ack);
        tcp_refuse(net, segment);
    } else if (tcp->state == STATE_SYN_SENT) {
        receive_in_syn_sent(net, tcp, segment);
    } else {
        return receive_in_syn_received(net, tcp, segment);
    }
    return NULL;
}
