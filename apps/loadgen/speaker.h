/* What is said on one connection, apart from how the bytes travel. A pipeline drives a speaker. */
#pragma once

#include "run.h"

/* Each function but the first takes what the first returned. */
struct speaker {
    void *(*create)(struct runner *runner, struct error *error);
    void (*destroy)(void *self);

    /*
     * Gives the next bytes to send, if there are any. They stay valid until the next call. Returns
     * false to have the connection dropped.
     */
    bool (*speak)(void *self, struct span *output, uint64_t now_ns);

    /* Moves `input` past every whole reply. Returns false to have the connection dropped. */
    bool (*hear)(void *self, struct span *input, uint64_t now_ns);

    /* When the oldest request that has no reply was made, or `now_ns`. */
    uint64_t (*waiting_since_ns)(const void *self, uint64_t now_ns);

    /* The connection has ended or could not be made, as `failure` says. Another will be tried. */
    void (*cut_off)(void *self, const struct reply *failure, uint64_t now_ns);
};

/* Independent requests, as many at a time as --pipeline allows. */
extern const struct speaker request_speaker;

/* Transactions, one at a time. */
extern const struct speaker client_speaker;
