/*
 * How much may be in flight, and what counts as lost: round-trip times (RFC 6298), NewReno
 * (RFC 5681, 6582) with byte counting (RFC 3465), recovery with SACK (RFC 6675), and path MTU.
 */
#include "net/tcp_state.h"

#define INITIAL_WINDOW_SEGMENTS 10 /* RFC 6928 */
#define INITIAL_WINDOW_BYTES 14600
#define DUPLICATE_THRESHOLD 3
#define RTO_MARGIN_MIN_MS 200 /* the longest that common peers delay an acknowledgement */
#define RTT_MAX_MS 60000

/* Full-sized segments that time out again and again may be falling into a black hole (RFC 2923). */
#define BLACK_HOLE_TIMEOUTS 4
#define BLACK_HOLE_MTU 1280

void tcp_congestion_init(struct tcp *tcp)
{
    tcp->cwnd = min_u32(INITIAL_WINDOW_SEGMENTS * (uint32_t)tcp->mss,
                        max_u32(2 * (uint32_t)tcp->mss, INITIAL_WINDOW_BYTES));
    tcp->ssthresh = SEND_QUEUE_BYTES_MAX;
}

static inline void sample_rtt(struct tcp *tcp, uint32_t rtt_ms)
{
    if (unlikely(rtt_ms > RTT_MAX_MS))
        return;
    if (unlikely(!tcp->has_rtt)) {
        tcp->has_rtt = true;
        tcp->srtt_eighths_ms = 8 * rtt_ms;
        tcp->rttvar_quarters_ms = 2 * rtt_ms;
    } else {
        uint32_t srtt_ms = tcp->srtt_eighths_ms / 8;
        uint32_t error_ms = max_u32(rtt_ms, srtt_ms) - min_u32(rtt_ms, srtt_ms);

        tcp->srtt_eighths_ms += rtt_ms - srtt_ms;
        tcp->rttvar_quarters_ms += error_ms - tcp->rttvar_quarters_ms / 4;
    }
    tcp->rto_ms = tcp->srtt_eighths_ms / 8 + max_u32(tcp->rttvar_quarters_ms, RTO_MARGIN_MIN_MS);
    tcp->backoff = 0;
}

static void open_window(struct tcp *tcp, uint32_t acked_bytes)
{
    if (tcp->cwnd < tcp->ssthresh)
        tcp->cwnd = min_u32(tcp->cwnd + acked_bytes, tcp->ssthresh);
    else
        tcp->cwnd += (uint32_t)max_u64((uint64_t)tcp->mss * acked_bytes / tcp->cwnd, 1);
    tcp->cwnd = min_u32(tcp->cwnd, SEND_QUEUE_BYTES_MAX);
}

static void presume_first_lost(struct tcp *tcp)
{
    tcp->lost_end = later(tcp->lost_end, tcp->snd_una + min_u32(tcp->mss, tcp_flight(tcp)));
    tcp->must_resend = tcp->resend_next == tcp->snd_una;
}

static void advance_recovery(struct tcp *tcp)
{
    if (!is_before(tcp->snd_una, tcp->recover)) {
        tcp->recovery = RECOVERY_NONE;
        tcp->must_resend = false;
        return;
    }
    tcp->resend_next = later(tcp->resend_next, tcp->snd_una);
    presume_first_lost(tcp);
}

void tcp_acknowledged(struct net *net, struct tcp *tcp, const struct segment *segment)
{
    /* Karn's rule stops the timing of what was sent twice, but a timestamp tells them apart. */
    if (tcp->is_timing && !is_before(segment->ack, tcp->timed_seq)) {
        tcp->is_timing = false;
        sample_rtt(tcp, net->now_ms - tcp->timed_ms);
    } else if (unlikely(tcp->backoff > 0) && tcp->has_timestamps && segment->has_timestamp) {
        sample_rtt(tcp, tcp_timestamp(net, tcp) - segment->ts_echo);
    }

    /* A window that was not filled has not been tested, and does not grow (RFC 7661). */
    if (unlikely(tcp->is_cwnd_limited) && tcp->recovery != RECOVERY_FAST)
        open_window(tcp, segment->ack - tcp->snd_una);
    tcp->snd_una = segment->ack;
    tcp->since_ms = net->now_ms;
    tcp->unanswered = 0;
    tcp->duplicate_acks = 0;
    tcp->has_probed = false;
    if (unlikely(tcp->recovery != RECOVERY_NONE))
        advance_recovery(tcp);
}

static void halve_threshold(struct tcp *tcp)
{
    tcp->ssthresh = max_u32(tcp->cwnd / 2, 2 * (uint32_t)tcp->mss);
}

static void begin_recovery(struct tcp *tcp, enum tcp_recovery recovery, uint32_t lost_end)
{
    tcp->recovery = recovery;
    tcp->recover = tcp->snd_nxt;
    tcp->resend_next = tcp->snd_una;
    tcp->lost_end = lost_end;
    presume_first_lost(tcp);
}

static void begin_fast_recovery(struct tcp *tcp)
{
    halve_threshold(tcp);
    tcp->cwnd = tcp->ssthresh;
    begin_recovery(tcp, RECOVERY_FAST, tcp->snd_una);
}

/* Once recovery has begun, every hole below the highest SACKed byte counts as lost. */
static void presume_holes_lost(struct tcp *tcp)
{
    if (tcp->recovery != RECOVERY_NONE && tcp->sacked_count > 0)
        tcp->lost_end = later(tcp->lost_end, tcp->sacked[tcp->sacked_count - 1].start);
}

void tcp_detect_loss(struct net *net, struct tcp *tcp, const struct segment *segment,
                     bool is_duplicate)
{
    bool is_news = tcp_scoreboard_update(tcp, segment);

    if (tcp_flight(tcp) == 0)
        return;
    if ((tcp->has_sack ? is_news : is_duplicate) && tcp->duplicate_acks < UINT8_MAX)
        tcp->duplicate_acks++;
    if (tcp->recovery == RECOVERY_NONE && (tcp->duplicate_acks >= DUPLICATE_THRESHOLD ||
                                           tcp_sacked_bytes(tcp, tcp->snd_una, tcp->snd_nxt) >
                                               (DUPLICATE_THRESHOLD - 1) * (uint32_t)tcp->mss)) {
        NET_COUNT(net, tcp_fast_recoveries);
        begin_fast_recovery(tcp);
    }
    presume_holes_lost(tcp);
}

/* Covers what duplicates cannot show: a lost tail, a small window, or a lost retransmission. */
void tcp_probe_loss(struct tcp *tcp)
{
    tcp->has_probed = true;
    if (tcp->recovery == RECOVERY_NONE) {
        begin_fast_recovery(tcp);
        presume_holes_lost(tcp);
    } else {
        tcp->resend_next = tcp->snd_una;
        presume_first_lost(tcp);
    }
}

/* Returns whether the segments were larger than that. */
static bool fit_mtu(struct net *net, struct tcp *tcp, uint32_t mtu)
{
    size_t options_bytes = tcp->has_timestamps ? sizeof(struct timestamp_option) : 0;
    size_t mss = max_u32(mtu, NET_MTU_MIN) - HEADERS_BYTES - options_bytes;

    if (mss >= tcp->mss)
        return false;
    NET_COUNT(net, tcp_path_mtu_cuts);
    tcp->mss = (uint16_t)mss;
    return true;
}

void tcp_time_out(struct net *net, struct tcp *tcp)
{
    if (tcp->unanswered >= BLACK_HOLE_TIMEOUTS && tcp_flight(tcp) > NET_MTU_MIN)
        fit_mtu(net, tcp, tcp->unanswered == BLACK_HOLE_TIMEOUTS ? BLACK_HOLE_MTU : NET_MTU_MIN);
    if (tcp->recovery == RECOVERY_NONE)
        halve_threshold(tcp);
    tcp->cwnd = tcp->mss;
    tcp->sacked_count = 0; /* the peer may have thrown them away (RFC 2018 section 8) */
    tcp->duplicate_acks = 0;
    tcp->has_probed = true;
    begin_recovery(tcp, RECOVERY_TIMEOUT, tcp->snd_nxt);
}

bool tcp_heed_path_mtu(struct net *net, struct tcp *tcp, uint32_t seq, uint16_t mtu)
{
    /* A stranger would have to guess a sequence number (RFC 5927 section 4.1). */
    if (tcp_is_opening(tcp) || seq - tcp->snd_una >= tcp_flight(tcp))
        return false;

    /* All that is in flight was too big, but that is no sign of congestion. */
    if (fit_mtu(net, tcp, mtu)) {
        begin_recovery(tcp, RECOVERY_TIMEOUT, tcp->snd_nxt);
        tcp_make_pending(net, tcp);
    }
    return true;
}
