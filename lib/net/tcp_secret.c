/*
 * The numbers that a stranger must not guess: initial sequence numbers (RFC 6528), timestamp
 * offsets (RFC 7323 section 7.1) and SYN cookies (RFC 4987 section 3.6).
 *
 * A cookie is, from the top:
 *   12 bits   a hash of the flow, the period and the offer
 *   12 bits   a hash of those and the peer's sequence number
 *    8 bits   the offer: an index into cookie_mss (3), the window shift (4), SACK (1)
 * When only the first hash is right, the segment has overtaken the one that opens the connection.
 */
#include "base/clock.h"
#include "net/tcp_state.h"

#include <sodium/crypto_shorthash_siphash24.h>

#define SEQUENCE_TICK_NS 64 /* the RFC's 4 microseconds are too slow for today's links */
#define COOKIE_PERIOD_NS (64 * NS_PER_S)
#define COOKIE_FLOW_BITS 0xfff00000U
#define COOKIE_SEQ_BITS 0x000fff00U

_Static_assert(NET_SECRET_BYTES == crypto_shorthash_siphash24_KEYBYTES, "the secret is the key");

static const uint16_t cookie_mss[8] = {128, 536, 1220, 1360, 1410, 1440, 1460, 8960};

uint64_t tcp_keyed_hash(const struct net *net, enum hash_purpose purpose, uint64_t key,
                        uint64_t more)
{
    uint64_t input[] = {purpose, key, more};
    uint64_t hash;

    crypto_shorthash_siphash24((uint8_t *)&hash, (const uint8_t *)input, sizeof(input),
                               net->device.secret);
    return hash;
}

uint32_t tcp_initial_sequence(const struct net *net, uint64_t key)
{
    return (uint32_t)(tcp_keyed_hash(net, HASH_SEQUENCE, key, 0) + net->now_ns / SEQUENCE_TICK_NS);
}

uint32_t tcp_timestamp_offset(const struct net *net, uint64_t key)
{
    return (uint32_t)tcp_keyed_hash(net, HASH_TIMESTAMP, key, 0);
}

static uint8_t pack_offer(struct offer offer)
{
    unsigned index = ARRAY_LENGTH(cookie_mss) - 1;

    while (index > 0 && cookie_mss[index] > offer.mss)
        index--;
    return (uint8_t)(index << 5 | (unsigned)offer.window_shift << 1 | offer.has_sack);
}

static struct offer unpack_offer(uint8_t bits)
{
    return (struct offer){
        .mss = cookie_mss[bits >> 5],
        .window_shift = bits >> 1 & 0x0f,
        .has_sack = bits & 1,
    };
}

static uint32_t cookie_for(const struct net *net, uint64_t key, uint32_t peer_iss, uint64_t period,
                           uint8_t offer)
{
    uint64_t of_flow = tcp_keyed_hash(net, HASH_COOKIE, key, period << 8 | offer);
    uint64_t of_seq = tcp_keyed_hash(net, HASH_COOKIE, of_flow, peer_iss);

    return (uint32_t)((of_flow & COOKIE_FLOW_BITS) | (of_seq & COOKIE_SEQ_BITS) | offer);
}

uint32_t tcp_cookie_make(struct net *net, const struct segment *syn)
{
    net->cookies_until_ns = net->now_ns + 2 * COOKIE_PERIOD_NS;
    return cookie_for(net, syn->key, syn->seq, net->now_ns / COOKIE_PERIOD_NS,
                      pack_offer(syn->offer));
}

enum cookie_verdict tcp_cookie_check(const struct net *net, const struct segment *ack,
                                     struct offer *offer)
{
    uint32_t cookie = ack->ack - 1;
    enum cookie_verdict verdict = COOKIE_WRONG;

    if (net->now_ns >= net->cookies_until_ns)
        return COOKIE_WRONG;
    for (uint64_t age = 0; age < 2; age++) {
        uint64_t period = net->now_ns / COOKIE_PERIOD_NS - age;
        uint32_t right = cookie_for(net, ack->key, ack->seq - 1, period, (uint8_t)cookie);

        if (cookie == right) {
            *offer = unpack_offer((uint8_t)cookie);
            return COOKIE_RIGHT;
        }
        if (((cookie ^ right) & COOKIE_FLOW_BITS) == 0)
            verdict = COOKIE_OUT_OF_ORDER;
    }
    return verdict;
}
