/* What the peer has said that it holds beyond snd_una, and what follows from that (RFC 6675). */
#include "net/tcp_state.h"

uint32_t tcp_sacked_bytes(const struct tcp *tcp, uint32_t start, uint32_t end)
{
    uint32_t total = 0;

    for (unsigned i = 0; i < tcp->sacked_count; i++) {
        uint32_t from = later(start, tcp->sacked[i].start);
        uint32_t to = earlier(end, tcp->sacked[i].end);

        if (is_before(from, to))
            total += to - from;
    }
    return total;
}

/* When there are too many ranges the highest is forgotten, which at worst resends its bytes. */
static void add_range(struct tcp *tcp, struct range added)
{
    struct range merged[SACKED_RANGES_MAX + 1];
    unsigned count = 0;
    unsigned i = 0;

    while (i < tcp->sacked_count && is_before(tcp->sacked[i].end, added.start))
        merged[count++] = tcp->sacked[i++];
    for (; i < tcp->sacked_count && !is_before(added.end, tcp->sacked[i].start); i++) {
        added.start = earlier(added.start, tcp->sacked[i].start);
        added.end = later(added.end, tcp->sacked[i].end);
    }
    merged[count++] = added;
    while (i < tcp->sacked_count)
        merged[count++] = tcp->sacked[i++];
    tcp->sacked_count = (uint8_t)min_u32(count, SACKED_RANGES_MAX);
    memcpy(tcp->sacked, merged, tcp->sacked_count * sizeof(*merged));
}

/* A range that snd_una has entered but not passed is one that the peer has thrown away. */
static void forget_reached(struct tcp *tcp)
{
    uint8_t kept = 0;

    for (unsigned i = 0; i < tcp->sacked_count; i++) {
        if (is_before(tcp->snd_una, tcp->sacked[i].start))
            tcp->sacked[kept++] = tcp->sacked[i];
    }
    tcp->sacked_count = kept;
}

bool tcp_scoreboard_update(struct tcp *tcp, const struct segment *segment)
{
    bool is_news = false;

    forget_reached(tcp);
    for (unsigned i = 0; tcp->has_sack && i < segment->sack_count; i++) {
        struct range block = {be32toh(segment->sacks[i].start), be32toh(segment->sacks[i].end)};
        uint32_t from = block.start - tcp->snd_una;
        uint32_t to = block.end - tcp->snd_una;

        if (from == 0 || from >= to || to > tcp_flight(tcp))
            continue;
        is_news |= tcp_sacked_bytes(tcp, block.start, block.end) < to - from;
        add_range(tcp, block);
    }
    return is_news;
}

struct range tcp_next_lost(const struct tcp *tcp)
{
    struct range lost = {tcp->resend_next, tcp->lost_end};

    for (unsigned i = 0; i < tcp->sacked_count; i++) {
        if (is_before(lost.start, tcp->sacked[i].start))
            lost.end = earlier(lost.end, tcp->sacked[i].start);
        else
            lost.start = later(lost.start, tcp->sacked[i].end);
    }
    lost.end = later(lost.end, lost.start);
    return lost;
}

uint32_t tcp_pipe(const struct tcp *tcp)
{
    /* Without SACK, each duplicate acknowledgement stands for a segment that has arrived. */
    uint32_t gone = tcp->has_sack ? tcp_sacked_bytes(tcp, tcp->snd_una, tcp->snd_nxt)
                                  : (uint32_t)tcp->duplicate_acks * tcp->mss;

    if (tcp->recovery != RECOVERY_NONE && is_before(tcp->resend_next, tcp->lost_end))
        gone += tcp->lost_end - tcp->resend_next -
                tcp_sacked_bytes(tcp, tcp->resend_next, tcp->lost_end);
    return tcp_flight(tcp) - min_u32(gone, tcp_flight(tcp));
}
