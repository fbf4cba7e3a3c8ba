/* The clients of the crash simulation: what they send, and what they may be told. */
#pragma once

#include "sim/rig.h"

#define CLIENTS 4
#define KEYS 16
#define IN_FLIGHT_MAX 8
#define STATES_MAX 4096
#define VALUE_BYTES_MAX (120 * KIB)

/* A value, by a hash that can be extended at either end. */
struct digest {
    uint64_t sum;
    uint64_t scale; /* 0 if there is no value */
    uint64_t length;
};

struct state {
    struct digest keys[KEYS];
    uint64_t session; /* that made it, or 0 */
};

struct expectation {
    const char *line; /* of a write, which made state `number`; NULL for a read */
    unsigned owner;
    unsigned key;
    size_t number; /* of a read: the oldest state that it may show */
};

struct client {
    size_t latest;
    size_t seen;
    struct state states[STATES_MAX];
    size_t expected_count;
    struct expectation expected[2 * KEYS];
};

struct sim {
    struct rig *rig;
    struct random random;
    struct client clients[CLIENTS];
    struct digest last_read[CLIENTS][KEYS];
    uint64_t copied_bytes;
    uint64_t load_count;
    uint64_t change_count; /* of the configuration */
    uint64_t session_count;
    bool is_bulky; /* most values are large, so that few writes fill the ring */
    const char *violation;
    char value[VALUE_BYTES_MAX];
};

struct digest digest_of(struct span value);
bool chance(struct sim *sim, uint64_t one_in);
void send_key(struct sim *sim, unsigned peer, const char *before, unsigned owner, unsigned key);
void send_read(struct sim *sim, unsigned peer, unsigned owner, unsigned key);

/* Sends a random read or write, unless the client has enough in flight. */
void send_request(struct sim *sim, unsigned peer);

/* Checks what has arrived, and returns how many replies are still due. */
size_t check_replies(struct sim *sim);
