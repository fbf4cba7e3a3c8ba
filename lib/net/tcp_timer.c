/*
 * A connection has one timer, and its state says which. The wheel is lazy: a deadline that moves
 * later costs nothing, because the wheel asks again when it comes to the connection. So a stream of
 * requests and replies does not touch it.
 */
#include "net/tcp_state.h"

#define TIMEOUT_MAX_MS 60000
#define BACKOFF_MAX 9
#define LOSS_PROBE_MIN_MS 10
#define ACK_DELAY_MS                                                             \
    2 /* enough for a journal to sync, and little for a sender with Nagle's rule \
       */
#define ARP_POLL_MS 5
#define LINGER_MS 60000
#define KEEPALIVE_INTERVAL_MS 10000
#define SYN_TRIES 6     /* about a minute */
#define RESEND_TRIES 10 /* nearly three minutes, from the least timeout */
#define KEEPALIVE_TRIES 5

enum timer_kind {
    TIMER_NONE,
    TIMER_ARP,
    TIMER_SYN,
    TIMER_ACK,
    TIMER_LOSS_PROBE,
    TIMER_RETRANSMIT,
    TIMER_PERSIST,
    TIMER_KEEPALIVE,
    TIMER_LINGER,
};

struct timer {
    enum timer_kind kind;
    uint32_t due_ms;
};

static inline uint32_t timeout_ms(const struct tcp *tcp)
{
    return min_u32(tcp->rto_ms << tcp->backoff, TIMEOUT_MAX_MS);
}

/* The peer may delay its acknowledgement of one segment, so silence then means nothing yet. */
static inline bool expects_prompt_ack(const struct tcp *tcp)
{
    return (tcp_flight(tcp) >= 2 * (uint32_t)tcp->mss || tcp->duplicate_acks > 0 ||
            tcp->recovery != RECOVERY_NONE) &&
           tcp->has_rtt && !tcp->has_probed;
}

static inline struct timer timer_in_flight(const struct tcp *tcp)
{
    if (unlikely(expects_prompt_ack(tcp))) {
        uint32_t wait_ms = tcp->srtt_eighths_ms / 4 + tcp->rttvar_quarters_ms + LOSS_PROBE_MIN_MS;

        if (wait_ms < timeout_ms(tcp))
            return (struct timer){TIMER_LOSS_PROBE, tcp->since_ms + wait_ms};
    }
    return (struct timer){TIMER_RETRANSMIT, tcp->since_ms + timeout_ms(tcp)};
}

static ALWAYS_INLINE struct timer timer_of(const struct net *net, const struct tcp *tcp)
{
    uint32_t keepalive_ms = net->settings.keepalive_ms;
    struct timer none = {TIMER_NONE, net->now_ms + WHEEL_SLOTS};

    if (unlikely(tcp_is_opening(tcp))) {
        uint32_t due_ms = tcp->since_ms + timeout_ms(tcp);

        if (!tcp->has_next_hop && is_before(net->now_ms, due_ms))
            return (struct timer){TIMER_ARP, net->now_ms + ARP_POLL_MS};
        return (struct timer){TIMER_SYN, due_ms};
    }
    if (unlikely(tcp->state == STATE_CLOSED))
        return none;
    if (unlikely(tcp_is_lingering(tcp)))
        return (struct timer){TIMER_LINGER, tcp->since_ms + LINGER_MS};
    if (unlikely(tcp->owes_ack && !tcp->must_ack))
        return (struct timer){TIMER_ACK, tcp->heard_ms + ACK_DELAY_MS};
    if (tcp_flight(tcp) > 0)
        return timer_in_flight(tcp);
    if (tcp->queue != NULL || tcp->wants_room)
        return (struct timer){TIMER_PERSIST, tcp->since_ms + timeout_ms(tcp)};
    if (keepalive_ms == 0)
        return none;
    if (tcp->unanswered == 0)
        return (struct timer){TIMER_KEEPALIVE, tcp->heard_ms + keepalive_ms};
    return (struct timer){TIMER_KEEPALIVE,
                          tcp->since_ms + min_u32(keepalive_ms, KEEPALIVE_INTERVAL_MS)};
}

static void schedule(struct net *net, struct tcp *tcp, uint32_t due_ms)
{
    tcp->wheel_ms = earlier(later(due_ms, net->now_ms + 1), net->now_ms + WHEEL_SLOTS - 1);
    list_remove(&tcp->in_wheel);
    list_append(&net->wheel[tcp->wheel_ms % WHEEL_SLOTS], &tcp->in_wheel);
}

void tcp_timer_start(struct net *net, struct tcp *tcp)
{
    schedule(net, tcp, tcp->since_ms + tcp->rto_ms);
}

void tcp_timer_update(struct net *net, struct tcp *tcp)
{
    uint32_t due_ms = timer_of(net, tcp).due_ms;

    if (unlikely(is_before(due_ms, tcp->wheel_ms)))
        schedule(net, tcp, due_ms);
}

static void give_up(struct net *net, struct tcp *tcp)
{
    NET_COUNT(net, tcp_timed_out);
    if (!tcp_is_opening(tcp))
        tcp_send_reset(net, tcp);
    tcp_drop(net, tcp);
}

/* Counts a wait that ended in silence. Returns false if it was the last, and the connection too. */
static bool try_again(struct net *net, struct tcp *tcp, unsigned tries)
{
    /* Nobody is left to close a connection whose peer keeps its window shut. */
    bool is_abandoned = !tcp->is_owned && tcp->snd_wnd == 0 && tcp->backoff == BACKOFF_MAX;

    if (++tcp->unanswered >= tries || is_abandoned) {
        give_up(net, tcp);
        return false;
    }
    if (tcp->unanswered > 1)
        arp_doubt(net, key_address(tcp->key));
    tcp->since_ms = net->now_ms;
    return true;
}

static void back_off(struct tcp *tcp)
{
    tcp->backoff = (uint8_t)min_u32(tcp->backoff + 1U, BACKOFF_MAX);
    tcp->is_timing = false;
}

static void persist(struct net *net, struct tcp *tcp)
{
    /* An empty queue means that there was no memory for one. The owner may try again. */
    if (tcp->queue == NULL) {
        tcp->since_ms = net->now_ms;
        tcp_queue_settle(net, tcp);
    } else if (try_again(net, tcp, RESEND_TRIES)) {
        NET_COUNT(net, tcp_window_probes);
        back_off(tcp);
        tcp_send_probe(net, tcp);
    }
}

static void fire(struct net *net, struct tcp *tcp, enum timer_kind kind)
{
    tcp_make_pending(net, tcp);
    if (kind == TIMER_SYN && try_again(net, tcp, SYN_TRIES)) {
        back_off(tcp);
        tcp->must_ack = true;
    } else if (kind == TIMER_ACK) {
        tcp->must_ack = true;
    } else if (kind == TIMER_LOSS_PROBE) {
        NET_COUNT(net, tcp_loss_probes);
        tcp_probe_loss(tcp);
    } else if (kind == TIMER_RETRANSMIT && try_again(net, tcp, RESEND_TRIES)) {
        NET_COUNT(net, tcp_timeouts);
        back_off(tcp);
        tcp_time_out(net, tcp);
    } else if (kind == TIMER_PERSIST) {
        persist(net, tcp);
    } else if (kind == TIMER_KEEPALIVE && try_again(net, tcp, KEEPALIVE_TRIES + 1)) {
        NET_COUNT(net, tcp_keepalive_probes);
        tcp_send_probe(net, tcp);
    } else if (kind == TIMER_LINGER) {
        tcp_drop(net, tcp);
    }
}

/* Returns whether the connection had anything to do. */
static bool visit(struct net *net, struct tcp *tcp)
{
    struct timer timer = timer_of(net, tcp);

    if (timer.kind != TIMER_ARP && is_before(net->now_ms, timer.due_ms)) {
        schedule(net, tcp, timer.due_ms);
        return false;
    }

    /* The flush will bring this forward to whatever comes next. */
    schedule(net, tcp, net->now_ms + WHEEL_SLOTS);
    fire(net, tcp, timer.kind);
    return true;
}

bool tcp_timers_run(struct net *net, uint32_t then_ms)
{
    uint32_t ticks = min_u32(net->now_ms - then_ms, WHEEL_SLOTS);
    struct list reached;
    bool was_due = false;

    list_init(&reached);
    for (uint32_t tick = 1; tick <= ticks; tick++) {
        LIST_EACH (node, &net->wheel[(then_ms + tick) % WHEEL_SLOTS]) {
            list_remove(node);
            list_append(&reached, node);
        }
    }
    while (!list_is_empty(&reached))
        was_due |= visit(net, CONTAINER_OF(reached.next, struct tcp, in_wheel));
    return was_due;
}
