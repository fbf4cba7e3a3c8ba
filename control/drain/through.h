/* A worker's request to write rows at once, from its arrival until its verdict has been sent. */
#pragma once

#include "base/list.h"
#include "channel/channel.h"

struct through {
    struct list link;
    uint32_t lane;
    uint64_t after_lsn;
    uint64_t deadline_ns;
    bool was_locked_out;
    bool is_decided;
    struct write_verdict verdict;
    size_t record_bytes;
    uint64_t record[];
};

/* The message is cut, and made into one line. */
void through_decide(struct through *through, enum write_outcome outcome, const char *message);
