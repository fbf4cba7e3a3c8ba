/* Bytes that came before their turn. Those in order are never copied: they go from the frame. */
#include "net/tcp_state.h"

#define HELD_SEGMENTS_MAX 512 /* a full window of the default MSS */

/* A connection's are sorted, and do not overlap. */
struct held_segment {
    struct held_segment *next;
    uint32_t start;
    uint32_t end;
    char bytes[];
};

static uint32_t block_bytes_for(uint32_t start, uint32_t end)
{
    return pool_block_bytes((uint32_t)sizeof(struct held_segment) + end - start);
}

void tcp_deliver(struct net *net, struct tcp *tcp, const char *bytes, uint32_t length)
{
    tcp->rcv_nxt += length;
    if (tcp->is_owned)
        net->handlers.received(net->handlers.context, tcp, (struct span){bytes, length});
    else
        NET_COUNT(net, tcp_after_close);
}

void tcp_reassembly_hold(struct net *net, struct tcp *tcp, const struct segment *segment)
{
    struct held_segment **link = &tcp->held;
    uint32_t start = segment->seq;
    uint32_t end = segment->seq + segment->length;
    unsigned count = 0;

    for (const struct held_segment *other = tcp->held; other != NULL; other = other->next)
        count++;
    for (; *link != NULL && !is_before(start, (*link)->start); link = &(*link)->next)
        start = later(start, (*link)->end);
    if (*link != NULL)
        end = earlier(end, (*link)->start);
    if (!is_before(start, end)) {
        NET_COUNT(net, tcp_duplicates);
        return;
    }

    /* Peers decide what is held, so it may not take the memory that replies need. */
    uint32_t block_bytes = block_bytes_for(start, end);
    bool has_room = count < HELD_SEGMENTS_MAX &&
                    net->pool.used_bytes + block_bytes <= net->settings.buffer_bytes_max / 2;
    struct held_segment *held = has_room ? pool_take(&net->pool, block_bytes) : NULL;

    if (held == NULL) {
        NET_COUNT(net, tcp_reassembly_full);
        return;
    }
    *held = (struct held_segment){.next = *link, .start = start, .end = end};
    memcpy(held->bytes, segment->payload + (start - segment->seq), end - start);
    *link = held;
    NET_COUNT(net, tcp_out_of_order);
}

void tcp_reassembly_deliver(struct net *net, struct tcp *tcp)
{
    while (tcp->held != NULL && !is_before(tcp->rcv_nxt, tcp->held->start)) {
        struct held_segment *held = tcp->held;

        tcp->held = held->next;
        held->next = net->lent;
        net->lent = held;
        if (is_before(tcp->rcv_nxt, held->end))
            tcp_deliver(net, tcp, held->bytes + (tcp->rcv_nxt - held->start),
                        held->end - tcp->rcv_nxt);
    }
}

uint8_t tcp_reassembly_report(const struct tcp *tcp, uint32_t newest,
                              struct sack_block blocks[SACK_BLOCKS_MAX])
{
    uint8_t count = 0;

    for (const struct held_segment *held = tcp->held; held != NULL; held = held->next) {
        uint32_t start = held->start;

        while (held->next != NULL && held->next->start == held->end)
            held = held->next;

        struct sack_block block = {htobe32(start), htobe32(held->end)};
        bool is_newest = newest - start < held->end - start;

        if (is_newest) {
            count = (uint8_t)min_u32(count, SACK_BLOCKS_MAX - 1);
            memmove(blocks + 1, blocks, count++ * sizeof(block));
            blocks[0] = block;
        } else if (count < SACK_BLOCKS_MAX) {
            blocks[count++] = block;
        }
    }
    return count;
}

static void free_all(struct net *net, struct held_segment **list)
{
    while (*list != NULL) {
        struct held_segment *held = *list;

        *list = held->next;
        pool_give(&net->pool, held, block_bytes_for(held->start, held->end));
    }
}

void tcp_reassembly_discard(struct net *net, struct tcp *tcp)
{
    free_all(net, &tcp->held);
}

void tcp_reassembly_take_back(struct net *net)
{
    free_all(net, &net->lent);
}
