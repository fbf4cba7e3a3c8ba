#include "session/sessions.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

int sessions_init(struct sessions *sessions, const struct config *config, struct witness *witness,
                  const struct store_user *clock, struct error *error)
{
    uint64_t bucket_count = bucket_count_for(config->session_sessions_max, 2);

    sessions->config = config;
    sessions->witness = witness;
    sessions->bucket_mask = bucket_count - 1;
    sessions->buckets = calloc(bucket_count, sizeof(void *));
    list_init(&sessions->all);
    if (sessions->buckets == NULL ||
        !outcomes_init(&sessions->outcomes, config->session_outcomes_max,
                       (uint32_t)((config->session_outcome_time + NS_PER_S - 1) / NS_PER_S),
                       clock->now_s, witness->hash_seed) ||
        !lease_table_init(&sessions->leases, witness->capacity, witness->hashes,
                          clock->cas_clock + config->session_quarantine))
        return error_set(error, ENOMEM, "out of memory; lower the limits in [session]");
    sessions->is_in_use = !list_is_empty(&sessions->leases.lingering);
    return 0;
}

static void free_session(struct session *session)
{
    LIST_EACH (node, &session->versions) {
        struct version *version = CONTAINER_OF(node, struct version, link);

        free(version->value);
        free(version);
    }
    LIST_EACH (node, &session->statements)
        free(CONTAINER_OF(node, struct pending_statement, link));
    free(session);
}

/* No lease is released, so the witness stays as a crash would leave it. */
void sessions_destroy(struct sessions *sessions)
{
    if (sessions->config == NULL)
        return;
    LIST_EACH (node, &sessions->all)
        free_session(CONTAINER_OF(node, struct session, all));
    free(sessions->buckets);
    outcomes_destroy(&sessions->outcomes);
    lease_table_destroy(&sessions->leases);
}

static struct session **bucket_of(const struct sessions *sessions, uint64_t digest)
{
    return &sessions->buckets[(digest * sessions->outcomes.seed >> 32) & sessions->bucket_mask];
}

static void add_id(struct sessions *sessions, struct session *session)
{
    session->next_in_bucket = *bucket_of(sessions, session->digest);
    *bucket_of(sessions, session->digest) = session;
}

/* Without the memory for more buckets, their chains just get longer. */
void sessions_reconfigure(struct sessions *sessions, const struct config *config)
{
    uint64_t bucket_count = bucket_count_for(config->session_sessions_max, 2);
    struct session **buckets =
        bucket_count > sessions->bucket_mask + 1 ? calloc(bucket_count, sizeof(void *)) : NULL;

    sessions->config = config;
    if (buckets == NULL)
        return;
    free(sessions->buckets);
    sessions->buckets = buckets;
    sessions->bucket_mask = bucket_count - 1;
    LIST_EACH (node, &sessions->all) {
        struct session *session = CONTAINER_OF(node, struct session, all);

        if (session->digest != 0)
            add_id(sessions, session);
    }
}

struct session *sessions_find(const struct sessions *sessions, uint64_t digest)
{
    struct session *session = *bucket_of(sessions, digest);

    while (session != NULL && session->digest != digest)
        session = session->next_in_bucket;
    return session;
}

void sessions_expire_by(struct sessions *sessions, uint64_t when_ns)
{
    if (when_ns < sessions->next_expiry_ns)
        sessions->next_expiry_ns = when_ns;
}

struct session *sessions_begin(struct sessions *sessions, struct store_user *user, uint64_t digest,
                               uint64_t began_ns, bool keeps_fill_rights)
{
    struct session *session =
        sessions->count < sessions->config->session_sessions_max ? malloc(sizeof(*session)) : NULL;

    if (session == NULL)
        return NULL;
    *session = (struct session){.digest = digest};
    holder_init(&session->holder, began_ns, keeps_fill_rights);
    list_init(&session->versions);
    list_init(&session->statements);
    list_append(&sessions->all, &session->all);
    sessions->count++;
    if (!atomic_load_explicit(&sessions->is_in_use, memory_order_relaxed))
        sessions->is_in_use = true;
    if (digest != 0) {
        add_id(sessions, session);
        counter_add(&user->counters->curr_sessions, 1);
        counter_add(&user->counters->sessions_begun, 1);
    }
    return session;
}

struct version *session_version(struct sessions *sessions, struct session *session,
                                struct grant *grant, struct key key,
                                const struct keyspace *keyspace)
{
    if (grant->attachment != NULL)
        return grant->attachment;

    struct version *version = malloc(sizeof(*version) + key.name.length);

    if (version == NULL)
        return NULL;
    *version = (struct version){
        .key = {{version->name, key.name.length}, key.hash},
        .keyspace = keyspace,
        .grant = grant,
    };
    memcpy(version->name, key.name.bytes, key.name.length);
    list_append(&session->versions, &version->link);
    session_charge(sessions, session, (int64_t)(sizeof(*version) + key.name.length));
    grant->attachment = version;
    return version;
}

void session_validate(struct sessions *sessions, struct session *session)
{
    session->holder.state = HOLDER_VALIDATED;
    session->has_own_transaction = true;
    LIST_EACH (node, &session->versions) {
        const struct version *version = CONTAINER_OF(node, struct version, link);

        if (version->keyspace->mode == KEYSPACE_CACHE)
            lease_witness(&sessions->leases, version->grant);
    }
}

static void quarantine(struct sessions *sessions, struct store_user *user,
                       const struct session *session)
{
    uint64_t until_ns = user->cas_clock + sessions->config->session_quarantine;

    LIST_EACH (node, &session->versions) {
        const struct version *version = CONTAINER_OF(node, struct version, link);

        if (version->keyspace->mode != KEYSPACE_CACHE)
            continue;
        store_lock(user, store_partition_of(version->key));
        store_remove(user, version->key, 0);
        store_unlock(user, store_partition_of(version->key));
        lease_quarantine(&sessions->leases, version->grant, until_ns);
        counter_add(&user->counters->keys_quarantined, 1);
    }
    sessions_expire_by(sessions, until_ns);
}

static void forget_id(struct sessions *sessions, struct worker_counters *counters,
                      const struct session *session, enum ending ending)
{
    struct session **link = bucket_of(sessions, session->digest);

    while (*link != session)
        link = &(*link)->next_in_bucket;
    *link = session->next_in_bucket;
    counter_subtract(&counters->curr_sessions, 1);
    counter_add(ending == ENDING_COMMITTED ? &counters->sessions_committed
                                           : &counters->sessions_aborted,
                1);
    counter_add(&counters->sessions_wounded, session->holder.state == HOLDER_ABORTED);
}

void sessions_end(struct sessions *sessions, struct store_user *user, struct session *session,
                  enum ending ending)
{
    if (session->has_own_transaction &&
        (ending == ENDING_VANISHED || (ending == ENDING_ABORTED && session->has_asked_to_commit)))
        quarantine(sessions, user, session);
    holder_release(&sessions->leases, &session->holder);
    if (session->digest != 0)
        forget_id(sessions, user->counters, session, ending);
    list_remove(&session->all);
    sessions->count--;
    sessions->memory_bytes -= session->memory_bytes;
    free_session(session);
}

void sessions_expire(struct sessions *sessions, struct store_user *user)
{
    uint64_t now_ns = user->cas_clock;
    uint64_t next_ns = UINT64_MAX;

    LIST_EACH (node, &sessions->all) {
        struct session *session = CONTAINER_OF(node, struct session, all);

        if (session->is_with_database)
            continue;
        if (session->expires_ns > now_ns) {
            next_ns = min_u64(next_ns, session->expires_ns);
            continue;
        }
        counter_add(&user->counters->sessions_expired, session->holder.state != HOLDER_ABORTED);
        sessions_end(sessions, user, session, ENDING_VANISHED);
    }
    if (lease_table_expire(&sessions->leases, now_ns))
        next_ns = now_ns;
    sessions->next_expiry_ns = max_u64(next_ns, now_ns + EXPIRY_INTERVAL_NS);
}
