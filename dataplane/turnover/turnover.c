/* What a change means for each key, and sweeping out the items that it leaves behind. */
#include "turnover/turnover.h"

#include "base/config_compare.h"

#include <stdlib.h>

#define SCANS_PER_SWEEP 4096

uint32_t turnover_database_bit(const struct turnover *turnover, const char *name)
{
    const struct database_config *database = config_database(turnover->before, name);

    return database != NULL ? UINT32_C(1) << (database - turnover->before->databases) : 0;
}

/* The mode and the order say how writes get to the rows, and not what they mean. */
static bool has_same_rows(const struct keyspace_config *one, const struct keyspace_config *other)
{
#define SAME(key) (strcmp(one->key, other->key) == 0)
    return keyspace_mode_has_table(one->mode) && keyspace_mode_has_table(other->mode) &&
           SAME(prefix) && SAME(database) && SAME(table) && SAME(key_column) &&
           SAME(value_column) && SAME(value_columns) && SAME(flags_column) &&
           one->key_type == other->key_type;
#undef SAME
}

static bool inherits(const struct turnover *turnover, const struct keyspace *old,
                     const struct keyspace *new)
{
    if (!keyspace_has_table(old) || !keyspace_has_table(new))
        return old->mode == new->mode;
    return turnover->heirs[old->config - turnover->before->keyspaces] == new->config;
}

bool turnover_keeps(const struct turnover *turnover, struct span key)
{
    return inherits(turnover, keyspaces_find(&turnover->old_keyspaces, key),
                    keyspaces_find(&turnover->new_keyspaces, key));
}

static void find_heirs(struct turnover *turnover)
{
    const struct config *before = turnover->before;

    for (size_t i = 0; i < before->database_count; i++)
        turnover->left_databases |=
            (uint32_t)!config_keeps_database(turnover->after, &before->databases[i]) << i;
    for (size_t i = 0; i < before->keyspace_count; i++) {
        const struct keyspace_config *old = &before->keyspaces[i];

        if (turnover->left_databases & turnover_database_bit(turnover, old->database))
            continue;
        for (size_t j = 0; j < turnover->after->keyspace_count; j++) {
            if (has_same_rows(old, &turnover->after->keyspaces[j]))
                turnover->heirs[i] = &turnover->after->keyspaces[j];
        }
    }
}

/* Every key fares as the longest of its prefixes does, of those in either configuration. */
static void weigh_prefix(struct turnover *turnover, const char *prefix)
{
    struct span key = {prefix, strlen(prefix)};
    const struct keyspace *old = keyspaces_find(&turnover->old_keyspaces, key);
    const struct keyspace *new = keyspaces_find(&turnover->new_keyspaces, key);

    if (inherits(turnover, old, new))
        return;
    turnover->drops_items = true;
    turnover->unpins_keys |= old->mode == KEYSPACE_PINNED;
    if (keyspace_has_table(new))
        turnover->gaining_databases |= turnover_database_bit(turnover, new->config->database);
    if (keyspace_has_table(old) &&
        !(keyspace_has_table(new) && has_same_rows(old->config, new->config)))
        turnover->losing_databases |= turnover_database_bit(turnover, old->config->database);
}

struct turnover *turnover_create(struct node *node, const struct config *after,
                                 const struct store_user *user, struct error *error)
{
    const struct config *before = node->config;
    struct turnover *turnover = calloc(1, sizeof(*turnover));

    if (turnover == NULL) {
        error_from_errno(error, "cannot change the configuration");
        return NULL;
    }
    turnover->node = node;
    turnover->before = config_share(before);
    turnover->after = config_share(after);
    turnover->reader = *user;
    turnover->concerns_drain = config_concerns_drain(before, after);
    keyspaces_init(&turnover->old_keyspaces, before, NULL, error);
    keyspaces_init(&turnover->new_keyspaces, after, NULL, error);
    find_heirs(turnover);
    for (size_t i = 0; i < before->keyspace_count; i++)
        weigh_prefix(turnover, before->keyspaces[i].prefix);
    for (size_t i = 0; i < after->keyspace_count; i++)
        weigh_prefix(turnover, after->keyspaces[i].prefix);
    return turnover;
}

void turnover_destroy(struct turnover *turnover)
{
    if (turnover == NULL)
        return;
    if (turnover->first_journal != NULL) {
        ledger_destroy(&turnover->node->ledger);
        turnover->node->ledger = (struct ledger){0};
        journal_close(turnover->first_journal);
    }
    config_free(turnover->before);
    config_free(turnover->after);
    free(turnover);
}

/* A guard stays: its statement is still to drain, whatever the key now stands for. */
static void gather(void *context, struct span key, const struct entry *entry)
{
    struct turnover *turnover = context;

    if (entry->cas > turnover->last_old_cas || entry->kind == ENTRY_GUARD ||
        turnover->swept_count == TURNOVER_SWEEP_KEYS || turnover_keeps(turnover, key))
        return;
    turnover->swept[turnover->swept_count].length = (uint8_t)key.length;
    memcpy(turnover->swept[turnover->swept_count++].bytes, key.bytes, key.length);
}

bool turnover_sweep(struct turnover *turnover)
{
    turnover->swept_count = 0;
    for (unsigned i = 0; i < SCANS_PER_SWEEP; i++) {
        uint64_t next = store_scan(&turnover->reader, turnover->cursor, gather, turnover);

        /* Some of this bucket's may not have fitted. */
        if (turnover->swept_count == TURNOVER_SWEEP_KEYS)
            return true;
        turnover->cursor = next;
        if (next == 0)
            return false;
    }
    return true;
}

/* A pending write still drains, and the barrier keeps its row from being read before then. */
static void drop(const struct turnover *turnover, struct store_user *user, struct span name)
{
    struct entry entry;

    if (turnover_keeps(turnover, name))
        return;

    struct key key = store_key(user, name);

    store_lock(user, store_partition_of(key));
    if (store_find(user, key, &entry) == FOUND && entry.cas <= turnover->last_old_cas) {
        ASSERT(entry.hold != HOLD_PINNED);
        if (entry.hold == HOLD_PENDING)
            ledger_note(&turnover->node->ledger, &entry, &(struct entry){0});
        store_remove(user, key, 0);
    }
    store_unlock(user, store_partition_of(key));
}

void turnover_drop_swept(const struct turnover *turnover, struct store_user *user)
{
    for (size_t i = 0; i < turnover->swept_count; i++)
        drop(turnover, user, (struct span){turnover->swept[i].bytes, turnover->swept[i].length});
}

void turnover_drop_for(const struct turnover *turnover, struct store_user *user,
                       const struct request *request)
{
    if (request_has_key(request))
        drop(turnover, user, request->key);
    for (uint32_t i = 0; request_has_parts(request) && i < request->part_count; i++)
        drop(turnover, user, request->parts[i].key);
}
