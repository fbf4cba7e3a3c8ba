/* Replay's state. replay.c decides which changes count, and replayer.c applies them to items. */
#pragma once

#include "base/list.h"
#include "base/log.h"
#include "durable/replay.h"

struct replayer {
    struct replay *replay;
    struct store_user *user;
    const struct record *record;
    struct key key; /* of the change in hand, if it has one */
    struct list annexes;
    char *scratch;
    size_t scratch_bytes;
    bool may_have_strays;
    struct escaped stray; /* a pinned key whose keyspace is no longer pinned */
};

static inline void raise_barrier(struct replayer *replayer, uint64_t lsn)
{
    replayer->replay->load_barrier_lsn = max_u64(replayer->replay->load_barrier_lsn, lsn + 1);
}

/* Applies the change in hand, or only drops what it supersedes. False if there is no room. */
bool replayer_apply(struct replayer *replayer, const struct change *change, bool only_drops);

/* Stores what it has put off, if it is asked to, and frees all. False if there is no room. */
bool replayer_finish(struct replayer *replayer, bool stores);
