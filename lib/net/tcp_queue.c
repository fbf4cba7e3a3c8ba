/* The bytes that a connection has yet to see acknowledged: a ring that grows with the windows. */
#include "base/bytes.h"
#include "net/tcp_state.h"

#define QUEUE_BYTES_MIN (32 * 1024)
#define ASSURED_BYTES 4096 /* given past the stack's limit, so that no connection starves */

static uint32_t queued_bytes(const struct tcp *tcp)
{
    return tcp->queue != NULL ? tcp->snd_end - tcp->snd_una : 0;
}

/* Enough for one window in flight and one behind it. A peer that does not read gets little. */
static uint32_t allowed_bytes(const struct tcp *tcp)
{
    uint32_t window = min_u32(tcp->cwnd, tcp->snd_wnd);

    return min_u32(max_u32(2 * window, QUEUE_BYTES_MIN), SEND_QUEUE_BYTES_MAX);
}

static uint32_t offset_of(const struct tcp *tcp, uint32_t seq)
{
    return (seq - tcp->queue_origin) & (tcp->queue_bytes - 1);
}

void tcp_queue_read(const struct tcp *tcp, uint32_t seq, char *into, uint32_t length)
{
    uint32_t offset = offset_of(tcp, seq);
    uint32_t first = min_u32(length, tcp->queue_bytes - offset);

    memcpy(into, tcp->queue + offset, first);
    if (unlikely(first < length))
        memcpy(into + first, tcp->queue, length - first);
}

void tcp_queue_discard(struct net *net, struct tcp *tcp)
{
    if (tcp->queue != NULL)
        pool_give(&net->pool, tcp->queue, tcp->queue_bytes);
    tcp->queue = NULL;
    tcp->queue_bytes = 0;
}

/* Grows as far towards `wanted_bytes` as the stack's limit lets it. */
static void grow(struct net *net, struct tcp *tcp, uint32_t wanted_bytes)
{
    uint32_t block_bytes = pool_block_bytes(wanted_bytes);

    while (block_bytes > ASSURED_BYTES &&
           net->pool.used_bytes + block_bytes > net->settings.buffer_bytes_max)
        block_bytes /= 2;

    char *block = block_bytes > tcp->queue_bytes ? pool_take(&net->pool, block_bytes) : NULL;

    if (block == NULL)
        return;
    if (tcp->queue != NULL) {
        tcp_queue_read(tcp, tcp->snd_una, block, queued_bytes(tcp));
        tcp_queue_discard(net, tcp);
    }
    tcp->queue = block;
    tcp->queue_bytes = block_bytes;
    tcp->queue_origin = tcp->snd_una;
}

/* The usual reply: short, and with nothing before it. */
static bool begin_with(struct net *net, struct tcp *tcp, struct span bytes)
{
    uint32_t block_bytes = pool_block_bytes((uint32_t)bytes.length);

    tcp->queue = pool_take(&net->pool, block_bytes);
    if (unlikely(tcp->queue == NULL))
        return false;
    tcp->queue_bytes = block_bytes;
    tcp->queue_origin = tcp->snd_end;
    tcp->snd_end += (uint32_t)bytes.length;
    tcp->wants_room = false;
    bytes_copy(tcp->queue, bytes.bytes, bytes.length);
    return true;
}

static NEVER_INLINE size_t add_what_fits(struct net *net, struct tcp *tcp, struct span bytes)
{
    uint32_t queued = queued_bytes(tcp);
    uint32_t wanted = (uint32_t)min_u64(queued + bytes.length, allowed_bytes(tcp));

    if (wanted > tcp->queue_bytes)
        grow(net, tcp, wanted);

    uint32_t length = (uint32_t)min_u64(bytes.length, tcp->queue_bytes - queued);

    tcp->wants_room = length < bytes.length;
    if (length == 0)
        return 0;

    uint32_t offset = offset_of(tcp, tcp->snd_end);
    uint32_t first = min_u32(length, tcp->queue_bytes - offset);

    memcpy(tcp->queue + offset, bytes.bytes, first);
    if (unlikely(first < length))
        memcpy(tcp->queue, bytes.bytes + first, length - first);
    tcp->snd_end += length;
    return length;
}

size_t tcp_queue_append(struct net *net, struct tcp *tcp, struct span bytes)
{
    if (likely(tcp->queue == NULL && bytes.length <= ASSURED_BYTES && begin_with(net, tcp, bytes)))
        return bytes.length;
    return add_what_fits(net, tcp, bytes);
}

void tcp_queue_settle(struct net *net, struct tcp *tcp)
{
    if (!is_before(tcp->snd_una, tcp->snd_end))
        tcp_queue_discard(net, tcp);
    if (unlikely(tcp->wants_room) && queued_bytes(tcp) <= tcp->queue_bytes / 2) {
        tcp->wants_room = false;
        net->handlers.writable(net->handlers.context, tcp);
    }
}
