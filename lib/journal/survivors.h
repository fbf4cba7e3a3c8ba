/*
 * Which changes to pinned items in a snapshot still count: a key's last put, and what follows it.
 */
#pragma once

#include "journal/snapshot.h"

struct survivors {
    struct span *keys; /* of those puts, sorted. They point into the snapshot. */
    size_t count;
};

int survivors_find(struct survivors *survivors, const struct snapshot *snapshot,
                   struct error *error);
void survivors_free(struct survivors *survivors);

/* Whether a change of the snapshot is still needed once its record has drained. */
bool survivors_include(const struct survivors *survivors, const struct change *change);
