/* Control's end of one worker's two rings: requests become loads, and loads become replies. */
#pragma once

#include "load/fetch.h"

struct lane {
    struct channel_lane *rings;
    bool has_request; /* whose key is still to come */
    struct load_request request;
    struct list replies;
    size_t sent_bytes; /* of the first reply */
    uint64_t reply_count;
    uint64_t value_bytes;     /* in all of them */
    uint64_t discarded_count; /* of them */
    uint64_t discarded_end;   /* the place in the ring after the last such that was sent */
};

void lane_init(struct lane *lane, struct channel_lane *rings);

/* Returns the next whole request as a load whose outcome is LOAD_FAILED, or else NULL. */
struct load *lane_receive(struct lane *lane, uint16_t *definition);

/* Takes the load from whatever list it is in. */
void lane_queue_reply(struct lane *lane, struct load *load);

/* Sends as much as the ring takes, and frees the loads that are done. Returns whether any went. */
bool lane_send(struct lane *lane);
