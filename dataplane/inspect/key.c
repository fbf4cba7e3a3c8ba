/* weirctl key show. It loads nothing, changes nothing, and does not count as a use. */
#include "command/command.h"
#include "durable/placeholder.h"
#include "inspect/answers.h"
#include "lease/entries.h"
#include "turnover/turnover.h"

#define LISTED_CLAIMS_MAX 100

/* A session that has a lease on the key, or waits for one. */
struct listed_claim {
    struct session_id id;
    const char *state;
    enum lease_mode mode;
    bool may_fill;
};

struct claims {
    size_t count;
    struct listed_claim listed[LISTED_CLAIMS_MAX];
};

struct facts {
    const char *item;
    struct entry entry;
    bool has_value;
    bool is_pending;
    bool is_guarded;
    bool is_set_aside;
    bool is_quarantined;
    int64_t ttl_s;
    struct claims holders;
    struct claims waiters;
};

static const char *name_placeholder(struct executor *executor, const struct entry *entry)
{
    struct placeholder placeholder;

    store_copy_value(&executor->user, entry, executor->scratch);
    memcpy(&placeholder, executor->scratch, sizeof(placeholder));
    if (placeholder.is_loading)
        return "loading";
    return placeholder.answered_cas != 0 && placeholder.outcome == LOAD_ABSENT ? "no row" : "none";
}

static const char *name_item(struct executor *executor, enum finding finding,
                             const struct entry *entry)
{
    if (finding == FOUND && entry->kind == ENTRY_PLACEHOLDER)
        return name_placeholder(executor, entry);
    if (finding == FOUND)
        return entry->kind == ENTRY_VALUE ? "value" : "deleted";
    if (finding == FOUND_NOTHING || entry->kind != ENTRY_VALUE)
        return "none";
    return finding == FOUND_EXPIRED ? "expired" : "flushed";
}

static void look_in_store(struct executor *executor, struct key key, struct facts *facts)
{
    const struct store_user *user = &executor->user;
    struct entry guard;

    /* An item of the last configuration is as good as gone. */
    if (executor->turnover != NULL)
        turnover_drop_for(executor->turnover, &executor->user,
                          &(struct request){.command = COMMAND_GET, .key = key.name});
    store_lock(user, store_partition_of(key));

    enum finding finding = store_inspect(user, key, &facts->entry);

    facts->item = name_item(executor, finding, &facts->entry);
    facts->is_guarded = store_inspect(user, store_guard_key(key), &guard) == FOUND;
    store_unlock(user, store_partition_of(key));
    facts->has_value = finding == FOUND && facts->entry.kind == ENTRY_VALUE;
    facts->is_pending = entry_is_pending(&facts->entry, user);
    facts->is_set_aside = key_is_held(executor, key);
    facts->ttl_s = ttl_of(executor, facts->entry.expires_s);
}

static bool add_claim(struct claims *claims, const struct holder *holder, enum lease_mode mode,
                      bool may_fill)
{
    const struct session *session = CONTAINER_OF(holder, struct session, holder);

    if (claims->count == LISTED_CLAIMS_MAX)
        return false;
    claims->listed[claims->count++] =
        (struct listed_claim){session_id_of(session), session_state_of(session), mode, may_fill};
    return true;
}

static void add_waiters(struct claims *claims, const struct list *queue)
{
    LIST_EACH (node, queue) {
        const struct holder *holder = CONTAINER_OF(node, struct holder, in_queue);

        if (!add_claim(claims, holder, holder->awaited_mode, false))
            return;
    }
}

static void look_at_lease(const struct lease *lease, struct facts *facts)
{
    facts->is_quarantined = lease->quarantine_until_ns != 0;
    add_waiters(&facts->waiters, &lease->queue);
    add_waiters(&facts->waiters, &lease->fill_queue);
    LIST_EACH (node, &lease->grants) {
        const struct grant *grant = CONTAINER_OF(node, struct grant, in_lease);

        if (!add_claim(&facts->holders, grant->holder, grant->mode, grant_may_fill(grant)))
            return;
    }
}

static json_t *describe_claims(const struct claims *claims)
{
    json_t *rows = json_array();

    for (const struct listed_claim *claim = claims->listed; claim < claims->listed + claims->count;
         claim++)
        json_array_append_new(rows, json_pack("{s:o, s:s, s:b, s:s}", "session",
                                              session_id_describe(&claim->id), "mode",
                                              claim->mode == LEASE_SHARED ? "S" : "X", "may_fill",
                                              claim->may_fill, "state", claim->state));
    return rows;
}

static const char *home_of(const struct keyspace *keyspace, const struct facts *facts)
{
    if (facts->is_pending || (facts->has_value && facts->entry.hold == HOLD_PINNED))
        return "memory and journal";
    if (!keyspace_has_table(keyspace))
        return facts->has_value ? "memory" : "nowhere";
    return facts->has_value ? "memory and database" : "database, if anywhere";
}

static json_t *describe_row(const struct keyspace *keyspace, struct span key)
{
    struct span row = {key.bytes + keyspace->prefix.length, key.length - keyspace->prefix.length};

    return json_pack("{s:o, s:o, s:s, s:s?}", "database", json_text(keyspace->config->database),
                     "table", json_text(keyspace->config->table), "row", escape_key(row).text,
                     "row_fault", keyspace_key_fault(keyspace, key));
}

/* A CAS is a string, as most readers of JSON would round so large a number. */
static json_t *describe_value(const struct facts *facts)
{
    return json_pack("{s:I, s:I, s:o, s:o}", "value_bytes", (json_int_t)facts->entry.value_length,
                     "flags", (json_int_t)facts->entry.flags, "cas",
                     json_sprintf("%llu", (unsigned long long)facts->entry.cas), "ttl_s",
                     facts->ttl_s >= 0 ? json_integer(facts->ttl_s) : json_null());
}

static json_t *describe(const struct keyspace *keyspace, struct span key, const struct facts *facts)
{
    json_t *fields =
        json_pack("{s:s, s:s, s:s}", "key", escape_key(key).text, "keyspace",
                  escape_key(keyspace->prefix).text, "mode", keyspace_mode_name(keyspace->mode));

    if (keyspace_has_table(keyspace))
        json_object_update_new(fields, describe_row(keyspace, key));
    json_object_update_new(
        fields, json_pack("{s:s, s:s}", "lives_in", home_of(keyspace, facts), "item", facts->item));
    if (facts->has_value)
        json_object_update_new(fields, describe_value(facts));
    json_object_update_new(
        fields,
        json_pack("{s:o, s:b, s:b, s:b, s:b, s:o, s:o}", "lsn",
                  facts->entry.lsn != 0 ? json_integer((json_int_t)facts->entry.lsn) : json_null(),
                  "pending", facts->is_pending, "guarded", facts->is_guarded, "set_aside",
                  facts->is_set_aside, "quarantined", facts->is_quarantined, "leases",
                  describe_claims(&facts->holders), "waiting", describe_claims(&facts->waiters)));
    return fields;
}

json_t *answer_key_show(struct crew *crew, struct span question, struct error *error)
{
    if (question.length == 0 || question.length > KEY_BYTES_MAX) {
        error_format(error, "a key has 1 to %d bytes", KEY_BYTES_MAX);
        return NULL;
    }

    struct facts facts = {0};
    struct executor *executor = inspection_begin(crew);
    struct key key = store_key(&executor->user, question);
    const struct lease *lease = lease_find(&crew->node->sessions.leases, key.hash);

    look_in_store(executor, key, &facts);
    if (lease != NULL)
        look_at_lease(lease, &facts);
    inspection_end(crew, executor);
    return describe(keyspaces_find(&crew->node->keyspaces, question), question, &facts);
}
