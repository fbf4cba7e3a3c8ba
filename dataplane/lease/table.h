/*
 * The lease table: who holds which keys, and who waits for them. It knows keys only by their
 * hashes, does no I/O and has no lock of its own.
 *
 * Conflicts are settled by wound-wait: an older holder aborts a younger one, and a younger waits. A
 * wait is thus always for someone older, or for someone validated, who waits for nobody.
 */
#pragma once

#include "base/list.h"
#include "base/util.h"

#include <stdatomic.h>

#define LEASE_FILTER_CELLS 65536
#define LEASE_VERSIONS 1024

enum lease_mode { LEASE_SHARED, LEASE_EXCLUSIVE };

enum holder_state { HOLDER_ACTIVE, HOLDER_VALIDATED, HOLDER_ABORTED };

struct holder {
    uint64_t began_ns;
    enum holder_state state;
    bool keeps_fill_rights; /* against younger writers too */
    uint32_t grant_count;
    struct list grants;

    struct lease *awaited; /* or NULL */
    enum lease_mode awaited_mode;
    struct list in_queue;
};

struct grant {
    struct lease *lease;
    struct holder *holder;
    struct list in_lease;
    struct list in_holder;
    enum lease_mode mode;
    void *attachment; /* the caller's; NULL at first */
};

struct lease {
    struct lease *next; /* in its bucket, or the free list */
    uint64_t hash;
    uint32_t grant_count;
    bool is_witnessed; /* for its present X holder */
    struct list grants;
    struct list queue;      /* of holders that wait for a grant, oldest first */
    struct list fill_queue; /* of holders that wait for the filler */
    struct holder *filler;

    /* The oldest plain write that waits. It has no holder, so its place lapses unless renewed. */
    uint64_t step_began_ns;
    uint64_t step_until_ns;
    uint64_t quarantine_until_ns;
    struct list lingering; /* while either of those is set */
};

struct lease_table {
    uint32_t capacity; /* of leases, and of grants */
    uint32_t used_leases;
    uint32_t used_grants;
    uint64_t bucket_mask;
    struct lease **buckets;
    struct lease *leases;
    struct lease *free_lease;
    struct grant *grants;
    struct list free_grants;
    struct list lingering;
    uint64_t *witness; /* for each lease, its hash if a restart has to quarantine it, or else 0 */
    bool has_news;     /* for somebody who waits; the caller clears it */

    /* These two may be read without the caller's lock. */
    _Atomic uint32_t versions[LEASE_VERSIONS];
    _Atomic uint16_t filter[LEASE_FILTER_CELLS];
};

enum lease_result { LEASE_GRANTED, LEASE_WAIT, LEASE_NO_ROOM };

/* The table must be all zero. What is in `witness` is quarantined until `quarantine_until_ns`. */
bool lease_table_init(struct lease_table *table, uint32_t capacity, uint64_t *witness,
                      uint64_t quarantine_until_ns);
void lease_table_destroy(struct lease_table *table);

/* Ends quarantines, and forgets plain writes that gave up. Returns whether any of either remain. */
bool lease_table_expire(struct lease_table *table, uint64_t now_ns);

/* False only if nobody holds the key or waits for it, and it is not in quarantine. */
static inline bool lease_may_exist(const struct lease_table *table, uint64_t hash)
{
    return atomic_load_explicit(&table->filter[hash % LEASE_FILTER_CELLS], memory_order_acquire) !=
           0;
}

/* Changes when a wait for this key may be over. */
static inline uint32_t lease_version(const struct lease_table *table, uint64_t hash)
{
    return atomic_load(&table->versions[hash % LEASE_VERSIONS]);
}

void holder_init(struct holder *holder, uint64_t began_ns, bool keeps_fill_rights);

/* Gives up all that it holds and waits for. */
void holder_release(struct lease_table *table, struct holder *holder);
void holder_stop_waiting(struct lease_table *table, struct holder *holder);

struct grant *lease_find_grant(const struct lease_table *table, const struct holder *holder,
                               uint64_t hash);

/*
 * For an active holder. With `wants_fill` it also becomes the key's filler, unless the key is in
 * quarantine. After LEASE_WAIT it stays queued until it asks again or stops waiting.
 */
enum lease_result lease_acquire(struct lease_table *table, struct holder *holder, uint64_t hash,
                                enum lease_mode mode, bool wants_fill, struct grant **grant);

/* For a plain write, which takes an X lease and gives it up at once. */
enum lease_result lease_pass(struct lease_table *table, uint64_t hash, uint64_t began_ns,
                             uint64_t now_ns);

static inline bool grant_may_fill(const struct grant *grant)
{
    return grant->lease->filler == grant->holder;
}

void lease_end_fill(struct lease_table *table, const struct grant *grant);

/* Has a restart quarantine the key, for as long as this X lease is held. */
void lease_witness(struct lease_table *table, const struct grant *grant);
void lease_quarantine(struct lease_table *table, const struct grant *grant, uint64_t until_ns);
bool lease_is_quarantined(const struct lease_table *table, uint64_t hash);
