/* One request, and what came of it, whichever driver carries it. */
#pragma once

#include "base/config.h"
#include "value.h"

enum verb { VERB_GET, VERB_SET, VERB_APPEND };

enum phase {
    PHASE_CONNECT,
    PHASE_LOAD, /* a sweep that writes every key */
    PHASE_WARM_UP,
    PHASE_MEASURE,
    PHASE_SETTLE, /* nothing new is sent */
    PHASE_DRAIN,  /* the last part of settling, as far as progress is concerned */
    PHASE_VERIFY, /* a sweep that reads every key */
    PHASE_DONE,
};

struct arrival {
    struct lap *lap; /* NULL in a closed loop */
    uint64_t due_ns; /* its latency counts from here */
};

struct operation {
    struct arrival arrival;
    uint64_t sent_ns;
    struct writes due;
    uint32_t key;
    uint32_t version; /* of a write */
    enum verb verb;
    enum phase phase;
    size_t name_length; /* were it a byte, gcc would copy the name with the slow `rep movs` */
    char name[KEY_BYTES_MAX];
};

enum outcome {
    OUTCOME_DONE,      /* a hit, or stored */
    OUTCOME_MISS,      /* also an append to a missing key */
    OUTCOME_REFUSED,   /* an error line */
    OUTCOME_GARBLED,   /* no reply that this request can have */
    OUTCOME_CUT_OFF,   /* the server ended the connection */
    OUTCOME_ABANDONED, /* we did, while the server may still be working on it */
};

struct reply {
    enum outcome outcome;
    struct span bytes; /* a hit's value; or, after a failure, words for the log */
};

static inline struct span verb_name(enum verb verb)
{
    return verb == VERB_GET ? SPAN("get") : verb == VERB_SET ? SPAN("set") : SPAN("append");
}

static inline struct span operation_name(const struct operation *operation)
{
    return (struct span){operation->name, operation->name_length};
}
