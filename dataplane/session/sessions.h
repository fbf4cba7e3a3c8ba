/*
 * A node's sessions: their leases, their pending versions and how they ended. One lock guards all
 * of it, and is taken before any partition's. A lease is taken under its key's lock too, so a plain
 * write that holds that and finds no lease in the filter can go ahead.
 *
 * Times are those of the CAS clock.
 */
#pragma once

#include "base/clock.h"
#include "base/spin.h"
#include "command/request.h"
#include "durable/guard.h"
#include "durable/keyspaces.h"
#include "durable/outcomes.h"
#include "lease/table.h"
#include "session/witness.h"
#include "store/store.h"

#define SESSION_BYTES_MAX (64 * MIB) /* node.item_max counts instead where that is larger */
/* Looking for sessions that have expired visits all of them, so it is done no oftener than this. */
#define EXPIRY_INTERVAL_NS (10 * NS_PER_MS)

enum version_kind { VERSION_NONE, VERSION_PUT, VERSION_APPEND, VERSION_DELETE };

/* What a session will make of a key on which it has an X lease. */
struct version {
    struct list link;
    struct key key;
    const struct keyspace *keyspace;
    const struct grant *grant; /* gone once the session is aborted */
    enum version_kind kind;
    bool is_derived;     /* from the committed value, by an append or arithmetic */
    uint8_t guard_bytes; /* 0 unless a statement names the key */
    uint32_t flags;
    uint32_t expires_s;
    char *value; /* all of it, even for an append */
    uint32_t length;
    uint32_t base_length; /* of an append: how much of the value is committed */
    struct stored_guard guard;
    char name[];
};

static inline bool version_is_named(const struct version *version)
{
    return version->guard_bytes != 0;
}

struct pending_statement {
    struct list link;
    uint16_t definition;
    uint32_t length;
    char arguments[];
};

struct session {
    struct holder holder;
    struct session *next_in_bucket;
    struct list all;
    uint64_t digest; /* of its id; 0 for one that stands for a plain write */
    uint8_t id_length;
    char id[SESSION_ID_BYTES_MAX]; /* only for showing */
    uint64_t lease_ns;
    uint64_t expires_ns;
    bool no_wait;
    bool has_own_transaction; /* it was validated by request, so the client may be committing one */
    bool has_asked_to_commit; /* and so has committed that */
    bool is_spoilt;           /* memory ran out halfway through a change */
    bool is_with_database;    /* its commit is, so that only the verdict can end it */
    uint32_t flush_count;     /* the node's, when it began */
    uint64_t unlisted_hash;   /* of the last key whose statements lpending could not list */

    uint64_t change_count;
    uint64_t memory_bytes;
    uint64_t record_bytes; /* at most this much of a record will hold its changes */
    const char *database;  /* the one that it writes to, or NULL */
    uint32_t statement_count;
    struct list versions;
    struct list statements;
};

struct sessions {
    /* Read on every turn or every write, and seldom written. */
    const struct config *config;
    struct witness *witness;
    atomic_bool is_in_use;
    _Atomic uint64_t next_expiry_ns;

    CACHE_ALIGNED struct spin lock;
    uint32_t count;
    uint64_t memory_bytes;
    uint64_t last_began_ns;
    uint64_t bucket_mask;
    struct session **buckets;
    struct list all;
    struct outcomes outcomes;
    struct lease_table leases;
};

enum ending {
    ENDING_COMMITTED,
    ENDING_ABORTED,  /* and the client's own transaction too */
    ENDING_VANISHED, /* nobody knows about the client's own transaction */
};

/* `sessions` must be all zero. Call sessions_destroy() even if this fails. */
int sessions_init(struct sessions *sessions, const struct config *config, struct witness *witness,
                  const struct store_user *clock, struct error *error);
void sessions_destroy(struct sessions *sessions);

static inline bool sessions_may_lease(const struct sessions *sessions, struct key key)
{
    return atomic_load_explicit(&sessions->is_in_use, memory_order_relaxed) &&
           lease_may_exist(&sessions->leases, key.hash);
}

static inline bool sessions_expiry_is_due(const struct sessions *sessions, uint64_t now_ns)
{
    return now_ns >= atomic_load_explicit(&sessions->next_expiry_ns, memory_order_relaxed);
}

/* The rest need the lock. */

void sessions_reconfigure(struct sessions *sessions, const struct config *config);

struct session *sessions_find(const struct sessions *sessions, uint64_t digest);

/* Returns NULL at session.sessions_max. */
struct session *sessions_begin(struct sessions *sessions, struct store_user *user, uint64_t digest,
                               uint64_t began_ns, bool keeps_fill_rights);

/* Has sessions_expire() run by then. */
void sessions_expire_by(struct sessions *sessions, uint64_t when_ns);

/* Takes partition locks, as does ending a validated session as ENDING_VANISHED. */
void sessions_expire(struct sessions *sessions, struct store_user *user);
void sessions_end(struct sessions *sessions, struct store_user *user, struct session *session,
                  enum ending ending);

/* Its own transaction may commit from here on, so a restart has to quarantine its keys. */
void session_validate(struct sessions *sessions, struct session *session);

/* Finds or makes the version for an X lease. Returns NULL if there is no memory. */
struct version *session_version(struct sessions *sessions, struct session *session,
                                struct grant *grant, struct key key,
                                const struct keyspace *keyspace);

static inline void session_charge(struct sessions *sessions, struct session *session, int64_t bytes)
{
    session->memory_bytes += (uint64_t)bytes;
    sessions->memory_bytes += (uint64_t)bytes;
}
