/* What nearly every segment goes through, whichever way it was read. Private to lib/net. */
#pragma once

#include "net/tcp_state.h"

static inline void note_heard(const struct net *net, struct tcp *tcp, const struct segment *segment)
{
    tcp->heard_ms = net->now_ms;
    if (segment->has_timestamp && !is_before(tcp->rcv_acked, segment->seq))
        tcp->ts_recent = segment->ts_value;
}

/* Header prediction: the next bytes in order, on a connection with no loss in either direction. */
static inline bool is_predicted(const struct tcp *tcp, const struct segment *segment)
{
    return tcp->state == STATE_ESTABLISHED && (segment->flags & ~TCP_PSH) == TCP_ACK &&
           segment->seq == tcp->rcv_nxt && segment->length - 1 < tcp->rcv_edge - tcp->rcv_nxt &&
           segment->ack - tcp->snd_una <= tcp_flight(tcp) && tcp->snd_wnd > 0 &&
           !(segment->has_timestamp && is_before(segment->ts_value, tcp->ts_recent)) &&
           tcp->held == NULL && tcp->recovery == RECOVERY_NONE &&
           (tcp->unanswered | tcp->duplicate_acks | tcp->sacked_count | segment->sack_count) == 0;
}

static inline void receive_predicted(struct net *net, struct tcp *tcp,
                                     const struct segment *segment)
{
    bool is_progress = segment->ack != tcp->snd_una;

    note_heard(net, tcp, segment);
    tcp_make_pending(net, tcp);
    tcp->snd_wnd = (uint32_t)segment->window << tcp->snd_shift;
    tcp->snd_wl1 = segment->seq;
    tcp->rcv_nxt += segment->length;

    /* Only what looks like one whole request waits for its reply (RFC 9293 section 3.8.6.3). */
    tcp->must_ack |= tcp->owes_ack || segment->length >= tcp->mss;
    tcp->owes_ack = true;
    if (is_progress) {
        tcp_acknowledged(net, tcp, segment);
        tcp_queue_settle(net, tcp);
    }
    if (likely(tcp->is_owned))
        net->handlers.received(net->handlers.context, tcp,
                               (struct span){segment->payload, segment->length});
}
