/*
 * The store: every item of a node, shared by all workers and held within a fixed amount of memory.
 * It does no I/O and reads no clock. Each thread reaches it through a `struct store_user` of its
 * own.
 *
 * A key belongs to one partition. store_peek() reads without its lock. Everything else that takes a
 * key needs the lock, and a thread that holds several takes them in the order of their numbers.
 * Making room takes other partitions' locks, so a writer that lacks room unlocks, makes room and
 * starts again.
 */
#pragma once

#include "base/error.h"
#include "base/random.h"
#include "channel/counters.h"

#define STORE_PARTITIONS 1024
#define STORE_QUEUES 3

struct key {
    struct span name;
    uint64_t hash;
};

enum entry_kind {
    ENTRY_VALUE,
    ENTRY_TOMBSTONE,   /* a delete that the database has not seen yet */
    ENTRY_PLACEHOLDER, /* a row that is being loaded; its value is the loader's own */
    ENTRY_GUARD,       /* a statement that affects the key has not drained; see store_guard_key() */
};

enum hold {
    HOLD_NONE,
    HOLD_PINNED,  /* never evicted or flushed */
    HOLD_PENDING, /* never evicted, flushed or expired until its LSN has drained */
};

/* An item's attributes, apart from the store's memory. */
struct entry {
    const struct item *item; /* for store_copy_value(); good while the lock is held */
    uint64_t cas;
    uint64_t lsn;        /* of the record that last changed it, or 0 */
    uint64_t base_lsn;   /* pinned: of the record that last held its whole value */
    uint32_t base_bytes; /* pinned: how much of that record is its own */
    uint32_t value_length;
    uint32_t flags;
    uint32_t expires_s;  /* Unix time, or 0 for never */
    uint32_t accessed_s; /* Unix time, or 0 while nobody has asked */
    uint8_t key_length;
    uint8_t kind;
    uint8_t hold;
    bool stale;
    bool won;
    bool fetched;
};

struct store_settings {
    uint64_t memory_bytes;
    uint64_t hash_seed;
    bool evicts;
    bool prefaults;
};

/* How far a user has got with a segment that it is emptying or sweeping. */
struct walk {
    uint32_t segment; /* or 0 for none */
    uint32_t offset;
    uint8_t queue;
    uint8_t treatment;
    bool has_taken_spare;
};

struct store_user {
    /* The owner keeps these current. None of them ever falls. */
    uint32_t now_s;
    uint64_t cas_clock; /* nanoseconds; no new CAS is lower */
    uint64_t drained_lsn;

    /* Called, under the key's lock, when the store drops a pinned item that has expired. */
    void (*pinned_expired)(void *context, const struct entry *entry);
    void *context;

    /* The rest is the store's. */
    struct store *store;
    struct worker_counters *counters;
    uint64_t hash_seed;
    uint64_t last_cas;
    unsigned number;
    uint32_t open_segments[STORE_QUEUES];
    uint32_t spare_segment;
    uint32_t spare_segment_count;
    uint64_t spare_bucket;
    uint32_t spare_bucket_count;
    int64_t unreported_keys;
    int64_t written_effort;   /* since it last cleaned ahead */
    unsigned fruitless_count; /* of victims in a row that freed nothing */
    struct walk victim;
    struct walk sweep;
    struct random random;
};

struct store *store_create(const struct store_settings *settings, struct error *error);
void store_destroy(struct store *store);

/* Users that write at the same time have different numbers, below WORKERS_MAX. */
void store_join(struct store *store, struct store_user *user, unsigned number,
                struct worker_counters *counters);
void store_leave(struct store_user *user);

/*
 * A user that joins a full store cannot clean it, for that takes a spare segment. So the only user
 * calls this just before it leaves, to keep one for each that is to come. False if it cannot.
 */
bool store_promise_room(struct store_user *user, unsigned user_count);

/* How much pinned and pending data leaves enough for cleaning, loads and the largest write. */
uint64_t store_held_limit_bytes(const struct store *store, unsigned user_count);

/* The most memory that an item can take, with its share of the index. */
uint64_t store_footprint(size_t key_length, size_t value_length);

struct key store_key(const struct store_user *user, struct span name);

/* A guard is an item of its own beside the key's: the same name and bucket, but another tag. */
static inline struct key store_guard_key(struct key key)
{
    return (struct key){key.name, key.hash ^ UINT64_C(1) << 62};
}

static inline unsigned store_partition_of(struct key key)
{
    return key.hash % STORE_PARTITIONS;
}

/* Later than all that this user has done. */
static inline uint64_t store_clock(const struct store_user *user)
{
    return max_u64(user->cas_clock, user->last_cas);
}

static inline bool entry_is_pending(const struct entry *entry, const struct store_user *user)
{
    return entry->hold == HOLD_PENDING && entry->lsn >= user->drained_lsn;
}

/*
 * Reading without the lock, in stages. Each starts the cache misses of the next, so a batch takes
 * them in this order, with other keys' stages in between.
 */

/* Where a key's item seemed to be. It is believed only while the partition's version stays. */
struct lead {
    const struct partition *partition;
    uint32_t version;
    _Atomic uint64_t *slot; /* or NULL */
    const struct item *item;
    struct bucket *overflow; /* without a slot: where to look next, or NULL */
};

void store_prefetch_bucket(const struct store_user *user, struct key key);
void store_prefetch_item(const struct store_user *user, struct key key, struct lead *lead);
void store_prefetch_value(const struct store_user *user, struct key key, struct lead *lead);

enum peek { PEEK_HIT, PEEK_MISS, PEEK_UNSURE /* take the lock and look again */ };

/*
 * A miss sets only `lsn`. After a hit, copy the value from the store's own memory and then call
 * store_end_peek(). That counts the use, or returns false if a writer may have spoilt the copy.
 */
enum peek store_peek(const struct store_user *user, struct key key, struct lead *lead,
                     struct entry *entry, const char **value);
bool store_end_peek(const struct lead *lead);

/* Differs from its earlier value if the key may have changed. */
uint32_t store_version(const struct store_user *user, unsigned partition);

/* Under the lock. */

void store_lock(const struct store_user *user, unsigned partition);
void store_unlock(const struct store_user *user, unsigned partition);

enum finding { FOUND, FOUND_NOTHING, FOUND_EXPIRED, FOUND_FLUSHED };

/* Drops an item that has lapsed. Without an item, `entry` has only the LSN that a miss reveals. */
enum finding store_find(struct store_user *user, struct key key, struct entry *entry);
/* Changes nothing, and so also describes an item that has lapsed. */
enum finding store_inspect(const struct store_user *user, struct key key, struct entry *entry);
void store_copy_value(const struct store_user *user, const struct entry *entry, char *value);
void store_note_use(const struct store_user *user, struct key key, bool fetched);

/* Higher than any that the key has had, and never given out twice. */
uint64_t store_next_cas(struct store_user *user, struct key key);

/* Whether this user can put `count` items, whose footprints add up to `bytes`. */
bool store_has_room(const struct store_user *user, uint64_t bytes, uint32_t count);

/* Needs room. `value` has entry->value_length bytes, and lies outside the store. */
void store_put(struct store_user *user, struct key key, const struct entry *entry,
               const char *value);

/*
 * Changes the attributes of an item that was just found. It needs no room, so it cannot give an
 * LSN to an item that has none, nor an access time to one that has neither that nor flags.
 */
void store_amend(const struct store_user *user, const struct entry *entry);

/* Removes the item, if there is one. From then on a miss reveals `lsn`. */
void store_remove(struct store_user *user, struct key key, uint64_t lsn);

/* With no lock held. */

/* Evicts until store_has_room() holds. Returns false if what is left cannot be evicted. */
bool store_make_room(struct store_user *user, uint64_t bytes, uint32_t count);

/* Call after each burst of writes: resizes the index and cleans a little, returns unused room. */
void store_tidy(struct store_user *user);

/* Drops the lapsed items in a slice of one segment. Returns false if it met none that was due. */
bool store_sweep(struct store_user *user);

/* Makes every item lapse that is not held. */
void store_flush(struct store_user *user);

/*
 * Visits a few items that have not lapsed, each under its lock, and returns the next cursor. A scan
 * starts and ends at 0. It meets every item that is there throughout, seldom twice.
 */
typedef void store_visitor(void *context, struct span key, const struct entry *entry);
uint64_t store_scan(const struct store_user *user, uint64_t cursor, store_visitor *visit,
                    void *context);

struct store_usage {
    uint64_t index_bytes;
    uint64_t bucket_count;
    uint64_t free_bytes; /* in segments that nobody has taken */
};

struct store_usage store_usage(struct store *store);
