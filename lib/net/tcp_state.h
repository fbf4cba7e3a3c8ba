/*
 * A connection's state, and what TCP's files share. Private to lib/net. The names of sequence
 * variables are those of RFC 9293.
 *
 * Receiving only changes state and makes the connection pending. The flush then sends whatever that
 * state calls for, and derives the timer from it. Memory is freed only by the flush.
 */
#pragma once

#include "net/stack.h"
#include "net/tcp.h"

#define RECEIVE_WINDOW_BYTES (256 * 1024)
#define RECEIVE_WINDOW_SHIFT 3
#define SEND_QUEUE_BYTES_MAX POOL_LARGEST_BYTES
#define HALF_OPEN_MAX 1024
#define LINGERING_MAX 8192
#define SACKED_RANGES_MAX 16
#define RTO_INITIAL_MS 1000
#define HEADERS_BYTES (sizeof(struct ip_header) + sizeof(struct tcp_header))
#define NO_WINDOW_SCALE 15

enum __attribute__((packed)) tcp_state {
    STATE_SYN_SENT,
    STATE_SYN_RECEIVED,
    STATE_ESTABLISHED,
    STATE_CLOSE_WAIT,
    STATE_FIN_WAIT_1, /* in this and the next two, a FIN follows the queued bytes */
    STATE_CLOSING,
    STATE_LAST_ACK,
    STATE_FIN_WAIT_2,
    STATE_TIME_WAIT,
    STATE_CLOSED,
};

enum __attribute__((packed)) tcp_recovery { RECOVERY_NONE, RECOVERY_FAST, RECOVERY_TIMEOUT };

struct range {
    uint32_t start;
    uint32_t end;
};

/* A request and its reply touch only the first three cache lines. */
struct tcp {
    char owner[TCP_OWNER_BYTES];
    uint64_t key;
    struct tcp *next_in_bucket;
    struct list in_pending;
    char *queue; /* a ring of the bytes from snd_una to snd_end; NULL when there are none */

    uint32_t queue_bytes;
    uint32_t queue_origin; /* the sequence number that its first byte held at first */
    uint32_t snd_una;
    uint32_t snd_nxt; /* never moves back: retransmission has resend_next */
    uint32_t snd_end;
    uint32_t snd_wnd;
    uint32_t snd_wl1;
    uint32_t rcv_nxt;
    uint32_t rcv_acked; /* rcv_nxt when we last sent an acknowledgement */
    uint32_t rcv_edge;  /* the end of the window that we have offered */
    uint32_t ts_recent;
    uint32_t ts_offset;
    uint32_t cwnd;
    uint32_t heard_ms; /* the last acceptable segment */
    uint32_t since_ms; /* when the present wait began */
    uint32_t wheel_ms; /* when the wheel will look at this connection */

    struct held_segment *held; /* out of order, sorted */
    uint32_t timed_seq;        /* its acknowledgement yields a round-trip time */
    uint32_t timed_ms;
    uint32_t srtt_eighths_ms;
    uint32_t rttvar_quarters_ms;
    uint32_t rto_ms;
    uint32_t next_hop_epoch;
    struct net_mac next_hop;
    uint16_t mss; /* of payload, after options */
    enum tcp_state state;
    enum tcp_recovery recovery;
    uint8_t snd_shift;
    uint8_t rcv_shift;
    uint8_t backoff;    /* doublings of the timeout */
    uint8_t unanswered; /* timeouts since the peer was last of use */
    uint8_t duplicate_acks;
    uint8_t sacked_count;
    bool is_owned; /* the owner knows of it, and has not closed it */
    bool is_paused;
    bool is_timing;
    bool is_cwnd_limited;
    bool has_next_hop;
    bool has_rtt;
    bool has_timestamps;
    bool has_sack;
    bool has_probed;  /* for a loss, since the last progress */
    bool must_ack;    /* during the handshake, must send the SYN */
    bool owes_ack;    /* which may wait a moment for a reply to carry it */
    bool must_resend; /* one segment, even if the congestion window is full */
    bool wants_room;

    CACHE_ALIGNED struct list in_wheel; /* once closed and given up, in the finished list */
    struct list in_lingering;
    uint32_t ssthresh;
    uint32_t recover;     /* recovery ends when this is acknowledged */
    uint32_t resend_next; /* in recovery, bytes from here to lost_end are lost unless SACKed */
    uint32_t lost_end;
    uint32_t challenged_ms;
    struct range sacked[SACKED_RANGES_MAX]; /* sorted and apart, above snd_una */
};

_Static_assert(offsetof(struct tcp, in_wheel) == 3 * CACHE_LINE_BYTES, "the hot part has grown");

/* What a SYN offers. */
struct offer {
    uint16_t mss;
    uint8_t window_shift; /* or NO_WINDOW_SCALE */
    bool has_sack;
};

/* A segment in host order, received or to be sent. */
struct segment {
    uint64_t key;
    uint32_t seq;
    uint32_t ack;
    uint32_t length; /* of the payload */
    uint16_t window;
    uint8_t flags;
    bool has_timestamp;
    uint32_t ts_value;
    uint32_t ts_echo;
    struct offer offer;
    uint8_t sack_count;
    const struct sack_block *sacks;
    const char *payload;
};

static inline uint64_t tcp_key(uint32_t peer_address, uint16_t peer_port, uint16_t local_port)
{
    return (uint64_t)peer_address << 32 | (uint32_t)peer_port << 16 | local_port;
}

static inline uint32_t key_address(uint64_t key)
{
    return (uint32_t)(key >> 32);
}

static inline uint16_t key_peer_port(uint64_t key)
{
    return (uint16_t)(key >> 16);
}

static inline uint16_t key_local_port(uint64_t key)
{
    return (uint16_t)key;
}

static inline uint32_t segment_end(const struct segment *segment)
{
    return segment->seq + segment->length + !!(segment->flags & TCP_SYN) +
           !!(segment->flags & TCP_FIN);
}

static inline bool tcp_is_opening(const struct tcp *tcp)
{
    return tcp->state < STATE_ESTABLISHED;
}

static inline bool tcp_has_fin_queued(const struct tcp *tcp)
{
    return tcp->state >= STATE_FIN_WAIT_1 && tcp->state <= STATE_LAST_ACK;
}

static inline bool tcp_is_lingering(const struct tcp *tcp)
{
    return tcp->state == STATE_FIN_WAIT_2 || tcp->state == STATE_TIME_WAIT;
}

static inline uint32_t tcp_flight(const struct tcp *tcp)
{
    return tcp->snd_nxt - tcp->snd_una;
}

static inline uint32_t tcp_full_window(const struct tcp *tcp)
{
    return tcp->rcv_shift > 0 ? RECEIVE_WINDOW_BYTES : UINT16_MAX;
}

static inline uint32_t tcp_timestamp(const struct net *net, const struct tcp *tcp)
{
    return net->now_ms + tcp->ts_offset;
}

static inline void tcp_make_pending(struct net *net, struct tcp *tcp)
{
    if (list_is_empty(&tcp->in_pending))
        list_append(&net->pending, &tcp->in_pending);
}

static inline void tcp_start_timing(const struct net *net, struct tcp *tcp)
{
    tcp->is_timing = true;
    tcp->timed_seq = tcp->snd_nxt;
    tcp->timed_ms = net->now_ms;
}

/* New bytes have left, up to `end`. */
static inline void tcp_note_sent(const struct net *net, struct tcp *tcp, uint32_t end)
{
    if (tcp_flight(tcp) == 0)
        tcp->since_ms = net->now_ms;
    tcp->snd_nxt = end;

    /* More than one sample for each tick of the clock would tell nothing more. */
    if (tcp->timed_ms != net->now_ms && !tcp->is_timing)
        tcp_start_timing(net, tcp);
}

static inline void tcp_note_ack_sent(struct tcp *tcp)
{
    tcp->must_ack = false;
    tcp->owes_ack = false;
    tcp->rcv_acked = tcp->rcv_nxt;
}

/* tcp_table.c */

static inline struct tcp **tcp_table_bucket(const struct net *net, uint64_t key)
{
    return &net->table.buckets[(key * net->table.multiplier) >> net->table.shift];
}

static inline struct tcp *tcp_table_find(const struct net *net, uint64_t key)
{
    struct tcp *tcp = *tcp_table_bucket(net, key);

    while (tcp != NULL && tcp->key != key)
        tcp = tcp->next_in_bucket;
    return tcp;
}

bool tcp_table_init(struct net *net);
void tcp_table_destroy(struct net *net);
bool tcp_table_has_room(const struct net *net);
/* `iss` is the sequence number of our SYN. Returns NULL if there is no memory. */
struct tcp *tcp_table_add(struct net *net, uint64_t key, enum tcp_state state, uint32_t iss);
void tcp_table_free_finished(struct net *net);
void tcp_set_state(struct net *net, struct tcp *tcp, enum tcp_state state);
/* Closes the connection without a word to the peer, and tells the owner if it has one. */
void tcp_drop(struct net *net, struct tcp *tcp);

/* tcp_secret.c */

enum hash_purpose { HASH_SEED, HASH_TABLE, HASH_SEQUENCE, HASH_TIMESTAMP, HASH_COOKIE };
enum cookie_verdict { COOKIE_WRONG, COOKIE_OUT_OF_ORDER, COOKIE_RIGHT };

uint64_t tcp_keyed_hash(const struct net *net, enum hash_purpose purpose, uint64_t key,
                        uint64_t more);
uint32_t tcp_initial_sequence(const struct net *net, uint64_t key);
uint32_t tcp_timestamp_offset(const struct net *net, uint64_t key);
uint32_t tcp_cookie_make(struct net *net, const struct segment *syn);
enum cookie_verdict tcp_cookie_check(const struct net *net, const struct segment *ack,
                                     struct offer *offer);

/* tcp_options.c */

#define OPTIONS_BYTES_MAX 40
#define SACK_BLOCKS_MAX 3 /* what fits beside a timestamp */

bool tcp_options_read(struct segment *segment, const uint8_t *bytes, size_t length);
/* Writes the options other than the timestamp, and returns their length. */
size_t tcp_options_write(const struct segment *segment, uint8_t *bytes);

/* tcp_input.c */

void tcp_receive(struct net *net, const struct packet *packet);

/* tcp_shortcut.c */

void tcp_prefetch(const struct net *net, const struct net_frame *frame);
/* A little later: what the connection points to. */
void tcp_prefetch_further(const struct net *net, const struct net_frame *frame);
/* Does what ip_receive() and tcp_receive() would, or returns false with nothing changed. */
bool tcp_receive_usual(struct net *net, const struct net_frame *frame);
/* Where the first holds, the second does what tcp_output() would. */
bool tcp_has_lone_reply(const struct net *net, const struct tcp *tcp);
bool tcp_send_lone_reply(struct net *net, struct tcp *tcp);

/* tcp_handshake.c. Those that return a connection have opened it, and leave the segment's rest. */

struct tcp *tcp_receive_stray(struct net *net, const struct packet *packet,
                              const struct segment *segment);
struct tcp *tcp_receive_opening(struct net *net, struct tcp *tcp, const struct segment *segment);
/* Returns whether the SYN ended a TIME_WAIT. */
bool tcp_reopen(struct net *net, struct tcp *old, const struct packet *packet,
                const struct segment *syn);
struct segment tcp_make_syn(const struct net *net, const struct tcp *tcp);

/* tcp_reassembly.c */

void tcp_deliver(struct net *net, struct tcp *tcp, const char *bytes, uint32_t length);
void tcp_reassembly_hold(struct net *net, struct tcp *tcp, const struct segment *segment);
/* Delivers the held bytes that have come into order. */
void tcp_reassembly_deliver(struct net *net, struct tcp *tcp);
/* Describes what is held, beginning with the block that has `newest`. Returns how many blocks. */
uint8_t tcp_reassembly_report(const struct tcp *tcp, uint32_t newest,
                              struct sack_block blocks[SACK_BLOCKS_MAX]);
void tcp_reassembly_discard(struct net *net, struct tcp *tcp);
void tcp_reassembly_take_back(struct net *net);

/* tcp_queue.c */

size_t tcp_queue_append(struct net *net, struct tcp *tcp, struct span bytes);
void tcp_queue_read(const struct tcp *tcp, uint32_t seq, char *into, uint32_t length);
/* After snd_una has moved: frees an empty queue, and tells an owner that waits for room. */
void tcp_queue_settle(struct net *net, struct tcp *tcp);
void tcp_queue_discard(struct net *net, struct tcp *tcp);

/* tcp_congestion.c */

void tcp_congestion_init(struct tcp *tcp);
/* Moves snd_una up to the segment's acknowledgement. */
void tcp_acknowledged(struct net *net, struct tcp *tcp, const struct segment *segment);
/* Looks for loss in an acknowledgement, after tcp_acknowledged() if it made progress. */
void tcp_detect_loss(struct net *net, struct tcp *tcp, const struct segment *segment,
                     bool is_duplicate);
void tcp_probe_loss(struct tcp *tcp);
void tcp_time_out(struct net *net, struct tcp *tcp);
/* Returns whether `seq` is in flight, which shows that the message was about this connection. */
bool tcp_heed_path_mtu(struct net *net, struct tcp *tcp, uint32_t seq, uint16_t mtu);

/* tcp_scoreboard.c */

/* Returns whether the segment's blocks told of anything new. */
bool tcp_scoreboard_update(struct tcp *tcp, const struct segment *segment);
uint32_t tcp_sacked_bytes(const struct tcp *tcp, uint32_t start, uint32_t end);
/* The next bytes to send again, which may be none. */
struct range tcp_next_lost(const struct tcp *tcp);
/* How many bytes are thought to be in the network. */
uint32_t tcp_pipe(const struct tcp *tcp);

/* tcp_output.c */

/* Returns false if the device filled up first. */
bool tcp_output(struct net *net, struct tcp *tcp);
/* `newest` is the sequence number of the segment that called for it. */
bool tcp_send_ack(struct net *net, struct tcp *tcp, uint32_t newest);
/* An old sequence number, which the peer has to answer with its window. */
void tcp_send_probe(struct net *net, struct tcp *tcp);
void tcp_send_reset(struct net *net, struct tcp *tcp);
/* These two need no connection. */
void tcp_send_segment(struct net *net, const struct segment *segment);
void tcp_refuse(struct net *net, const struct segment *cause);

/* tcp_timer.c */

void tcp_timer_start(struct net *net, struct tcp *tcp);
/* Makes sure that the wheel comes to the connection no later than its state calls for. */
void tcp_timer_update(struct net *net, struct tcp *tcp);
/* Returns whether any was due after `then_ms`. */
bool tcp_timers_run(struct net *net, uint32_t then_ms);
