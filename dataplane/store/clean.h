/* Emptying segments, and the one way in which an item leaves the store. */
#pragma once

#include "store/index.h"

/* Gives the user `count` spare segments. It must have one already, and hold no lock. */
bool clean_until(struct store_user *user, uint32_t count);

/* After a burst of writes: works towards a few free segments, in proportion to what was written. */
void clean_ahead(struct store_user *user);

/* Finishes one of the user's walks. Returns false if it has none under way. */
bool clean_finish(struct store_user *user);

/* Need the key's lock. */
void store_unlink(struct store_user *user, uint64_t hash, slot_t *slot, bool leaves_ghost);
void store_drop_lapsed(struct store_user *user, uint64_t hash, slot_t *slot,
                       const struct entry *entry);
