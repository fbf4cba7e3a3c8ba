/* The connections of a stack: their birth, their number in each kind of state, and their end. */
#include "net/tcp_state.h"

#include <stdlib.h>

#define BUCKET_BITS_MIN 10

bool tcp_table_init(struct net *net)
{
    struct tcp_table *table = &net->table;
    unsigned bits = BUCKET_BITS_MIN;

    while (UINT64_C(1) << bits < net->settings.connections_max)
        bits++;
    table->buckets = calloc((size_t)1 << bits, sizeof(struct tcp *));
    table->multiplier = tcp_keyed_hash(net, HASH_TABLE, 0, 0) | 1;
    table->shift = 64 - bits;
    list_init(&table->lingering);
    list_init(&table->finished);
    return table->buckets != NULL;
}

/* Every connection is in the wheel until it is finished. */
void tcp_table_destroy(struct net *net)
{
    for (size_t slot = 0; slot < WHEEL_SLOTS; slot++) {
        LIST_EACH (node, &net->wheel[slot]) {
            struct tcp *tcp = CONTAINER_OF(node, struct tcp, in_wheel);

            tcp->is_owned = false;
            tcp_drop(net, tcp);
        }
    }
    tcp_table_free_finished(net);
    ASSERT(net->table.count == 0);
    free(net->table.buckets);
}

bool tcp_table_has_room(const struct net *net)
{
    const struct tcp_table *table = &net->table;

    return table->count - table->half_open_count - table->lingering_count <
           net->settings.connections_max;
}

struct tcp *tcp_table_add(struct net *net, uint64_t key, enum tcp_state state, uint32_t iss)
{
    struct tcp **bucket = tcp_table_bucket(net, key);
    struct tcp *tcp = aligned_alloc(CACHE_LINE_BYTES, sizeof(*tcp));

    if (tcp == NULL)
        return NULL;
    *tcp = (struct tcp){
        .key = key,
        .next_in_bucket = *bucket,
        .state = state,
        .snd_una = iss,
        .snd_nxt = iss + 1,
        .snd_end = iss + 1,
        .ts_offset = tcp_timestamp_offset(net, key),
        .heard_ms = net->now_ms,
        .since_ms = net->now_ms,
        .challenged_ms = net->now_ms - RTO_INITIAL_MS,
        .rto_ms = RTO_INITIAL_MS,
        .next_hop_epoch = net->neighbours.epoch - 1,
        .must_ack = true,
    };
    *bucket = tcp;
    list_init(&tcp->in_pending);
    list_init(&tcp->in_wheel);
    list_init(&tcp->in_lingering);
    net->table.count++;
    net->table.half_open_count += state == STATE_SYN_RECEIVED;
    tcp_make_pending(net, tcp);
    tcp_timer_start(net, tcp);
    return tcp;
}

static void change_state(struct tcp_table *table, struct tcp *tcp, enum tcp_state state)
{
    table->half_open_count -= tcp->state == STATE_SYN_RECEIVED;
    table->lingering_count -= tcp_is_lingering(tcp);
    list_remove(&tcp->in_lingering);
    tcp->state = state;
}

void tcp_set_state(struct net *net, struct tcp *tcp, enum tcp_state state)
{
    struct tcp_table *table = &net->table;

    change_state(table, tcp, state);
    if (!tcp_is_lingering(tcp))
        return;
    if (table->lingering_count == LINGERING_MAX) {
        NET_COUNT(net, tcp_lingering_evicted);
        tcp_drop(net, CONTAINER_OF(table->lingering.next, struct tcp, in_lingering));
    }
    table->lingering_count++;
    list_append(&table->lingering, &tcp->in_lingering);
    tcp->since_ms = net->now_ms;
}

static void unlink_from_bucket(struct net *net, const struct tcp *tcp)
{
    struct tcp **link = tcp_table_bucket(net, tcp->key);

    while (*link != tcp)
        link = &(*link)->next_in_bucket;
    *link = tcp->next_in_bucket;
}

void tcp_drop(struct net *net, struct tcp *tcp)
{
    if (tcp->state != STATE_CLOSED) {
        unlink_from_bucket(net, tcp);
        change_state(&net->table, tcp, STATE_CLOSED);
        tcp_queue_discard(net, tcp);
        tcp_reassembly_discard(net, tcp);
    }
    list_remove(&tcp->in_pending);
    if (tcp->is_owned) {
        net->handlers.broken(net->handlers.context, tcp);
        return;
    }
    list_remove(&tcp->in_wheel);
    list_append(&net->table.finished, &tcp->in_wheel);
    net->table.count--;
}

void tcp_table_free_finished(struct net *net)
{
    LIST_EACH (node, &net->table.finished)
        free(CONTAINER_OF(node, struct tcp, in_wheel));
    list_init(&net->table.finished);
}
