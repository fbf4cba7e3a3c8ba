/* One direction of a bad network: a device that a stack sends to, and the frames on their way. */
#pragma once

#include "base/clock.h"
#include "base/random.h"
#include "unit/frames.h"
#include "unit/unit.h"

#include <stdlib.h>

#define WIRE_FRAMES_MAX 512

/* Chances are in thousandths. */
struct weather {
    unsigned loss;
    unsigned duplication;
    unsigned damage;
    unsigned reordering;
    unsigned device_full;
    unsigned forgery; /* a changed byte under a right checksum, which no TCP can notice */
    uint64_t delay_ns;
    uint64_t jitter_ns;
    uint8_t stripped_option; /* taken out of every SYN, as by a middlebox; or 0 */
};

struct flying {
    uint8_t *bytes; /* allocated to size, so that reading past the end is caught */
    size_t length;
    size_t tcp_at;
    uint64_t due_ns;
};

struct wire {
    const struct weather *weather;
    struct random *random;
    size_t count;
    size_t launched; /* those after it have been written by the stack, but have met no weather */
    struct flying frames[2 * WIRE_FRAMES_MAX];
};

static inline bool happens(struct random *random, unsigned thousandths)
{
    return random_below(random, 1000) < thousandths;
}

static inline uint8_t *wire_transmit(void *context, size_t length, size_t tcp_at)
{
    struct wire *wire = context;

    if (wire->count >= WIRE_FRAMES_MAX || happens(wire->random, wire->weather->device_full))
        return NULL;
    wire->frames[wire->count] = (struct flying){malloc(length), length, tcp_at, 0};
    return wire->frames[wire->count++].bytes;
}

static inline void wire_tamper(struct wire *wire, struct flying *frame)
{
    const struct weather *weather = wire->weather;
    uint8_t *ip = network_header(frame->bytes);

    if (get(ip - 2, 2) != 0x0800)
        return;
    require(has_right_checksums(ip));

    uint8_t *tcp = transport_header(ip);
    uint8_t *option = tcp[13] & SYN ? find_option(tcp, weather->stripped_option) : NULL;

    if (option != NULL) {
        memset(option, 1, option[1]);
        mend_checksums(ip);
    }
    if (transport_length(ip) > 60 && happens(wire->random, weather->forgery)) {
        frame->bytes[frame->length - 1]++;
        mend_checksums(ip);
    }
    if (happens(wire->random, weather->damage))
        ip[random_below(wire->random, get(ip + 2, 2))] ^= 1 << random_below(wire->random, 8);
}

static inline uint64_t wire_delay_ns(struct wire *wire)
{
    bool is_late = happens(wire->random, wire->weather->reordering);

    return wire->weather->delay_ns +
           (is_late ? random_below(wire->random, wire->weather->jitter_ns) : 0);
}

/* Sends off what the stack has written since the last call. */
static inline void wire_launch(struct wire *wire, uint64_t now_ns)
{
    size_t written = wire->count;

    for (size_t i = wire->launched; i < written; i++) {
        struct flying *frame = &wire->frames[i];

        if (frame->tcp_at != 0)
            finish_tcp_checksum(frame->bytes, frame->length, frame->tcp_at);
        wire_tamper(wire, frame);
        frame->due_ns = now_ns + wire_delay_ns(wire);
        if (happens(wire->random, wire->weather->duplication)) {
            uint8_t *copy = malloc(frame->length);

            require(copy != NULL);
            memcpy(copy, frame->bytes, frame->length);
            wire->frames[wire->count++] =
                (struct flying){copy, frame->length, 0, now_ns + wire_delay_ns(wire)};
        }
    }
    wire->launched = wire->count;
}

/* Takes up to `limit` frames that have arrived. The caller frees their bytes. */
static inline size_t wire_collect(struct wire *wire, uint64_t now_ns, struct net_frame *arrived,
                                  size_t limit)
{
    size_t count = 0;
    size_t kept = 0;

    for (size_t i = 0; i < wire->count; i++) {
        struct flying frame = wire->frames[i];

        if (frame.due_ns > now_ns || count == limit)
            wire->frames[kept++] = frame;
        else if (happens(wire->random, wire->weather->loss))
            free(frame.bytes);
        else
            arrived[count++] = (struct net_frame){.bytes = frame.bytes, .length = frame.length};
    }
    wire->count = kept;
    wire->launched = kept;
    return count;
}

static inline uint64_t wire_next_ns(const struct wire *wire)
{
    uint64_t next_ns = UINT64_MAX;

    for (size_t i = 0; i < wire->count; i++)
        next_ns = min_u64(next_ns, wire->frames[i].due_ns);
    return next_ns;
}

static inline void wire_clear(struct wire *wire)
{
    while (wire->count > 0)
        free(wire->frames[--wire->count].bytes);
}
