/* Going through a segment's items, a slice at a time, and choosing the segment to empty. */
#pragma once

#include "store/index.h"

/* Effort is counted in bytes copied. Finding an item's slot takes about as long as this many. */
#define ITEM_EFFORT 256

/* After at most this many victims in a row that free nothing, use no longer saves an item. */
#define PATIENCE 32

enum treatment { TREAT_SWEEP, TREAT_COMPACT, TREAT_EVICT, TREAT_EVICT_ALL };

/* Goes on until `*effort` is spent. Returns true at the segment's end. Hold no lock. */
bool walk_on(struct store_user *user, struct walk *walk, int64_t *effort);

/*
 * Takes a segment out of its queue. Its `segment` is NO_SEGMENT if none would yield anything. It is
 * less patient when room is about to run out, or a write already waits for it.
 */
struct walk victim_choose(struct store_user *user, bool is_urgent);

/* Needs the heap's lock. */
static inline bool segment_is_available(const struct segment *segment)
{
    return segment->is_queued && !segment->is_claimed;
}
