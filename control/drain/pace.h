/*
 * How many records the next batch takes, and when. It aims at a time for each batch, keeps to the
 * cap on rows, and closes in on a record that the database refuses. Does no I/O.
 */
#pragma once

#include "base/util.h"

struct pace {
    uint64_t batch_ns;
    uint64_t rate_max;
    uint64_t budget;
    uint64_t suspects;          /* so many records from here on include one that is refused, or 0 */
    uint64_t careful_until_ns;  /* till then, one connection and no merging of ordered rows */
    uint64_t attended_until_ns; /* till then, clients are likely to wait behind a batch */
    uint64_t capped_until_ns;
};

/* How a batch went. */
struct effort {
    uint64_t records;
    uint64_t rows;
    uint64_t work_ns; /* without its commit, which costs the same at any size */
    bool was_full;    /* the budget left some records out */
};

void pace_init(struct pace *pace, uint64_t batch_ns, uint64_t rate_max);

uint64_t pace_records(const struct pace *pace);
uint64_t pace_batch_ns(const struct pace *pace, uint64_t now_ns);

static inline bool pace_is_careful(const struct pace *pace, uint64_t now_ns)
{
    return now_ns < pace->careful_until_ns;
}

void pace_note_client(struct pace *pace, uint64_t now_ns);
void pace_note_success(struct pace *pace, struct effort effort, uint64_t began_ns);
/* If the records were reordered, they get another try as they came. */
void pace_note_refusal(struct pace *pace, uint64_t records, bool were_reordered, uint64_t now_ns);
void pace_note_set_aside(struct pace *pace);
void pace_note_failure(struct pace *pace, uint64_t now_ns);
