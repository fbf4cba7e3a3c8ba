/* Emptying segments, and the one way in which an item leaves the store. */
#pragma once

#include "store/index.h"

/* Gives the user `count` spare segments. It must have one already, and hold no lock. */
bool clean_until(struct store_user *user, uint32_t count);

/* Need the key's lock. */
void store_unlink(struct store_user *user, uint64_t hash, slot_t *slot, bool leaves_ghost);
void store_drop_lapsed(struct store_user *user, uint64_t hash, slot_t *slot,
                       const struct entry *entry);
