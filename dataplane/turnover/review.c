/* Finds what a change would strand, and which pending writes later loads must wait for. */
#include "turnover/turnover.h"

#include "channel/parcel.h"

#include <errno.h>

static int refuse_pinned(struct span key, struct error *error)
{
    return error_set(error, EBUSY,
                     REFUSAL_FOR_PINNED_ITEMS
                     " such as \"%s\" would be in no pinned keyspace; stop writing "
                     "them, and delete them first",
                     log_escape(key).text);
}

struct search {
    const struct turnover *turnover;
    struct error *error;
    int status;
};

static void look_at_item(void *context, struct span key, const struct entry *entry)
{
    struct search *search = context;

    if (entry->hold == HOLD_PINNED && !turnover_keeps(search->turnover, key))
        search->status = refuse_pinned(key, search->error);
}

/* What is pinned after the scan has begun is found in the journal. */
static int review_store(struct turnover *turnover, struct error *error)
{
    struct search search = {turnover, error, 0};
    uint64_t cursor = 0;

    turnover->unpinned_lsn = atomic_load(&turnover->node->journal->tail_lsn);
    do
        cursor = store_scan(&turnover->reader, cursor, look_at_item, &search);
    while (cursor != 0 && search.status == 0);
    return search.status;
}

/*
 * A replay would take such a write for the row's latest, though a keyspace in between may have
 * written that row under another key.
 */
static bool is_revived(const struct turnover *turnover, const struct change *change)
{
    const struct node *node = turnover->node;
    const struct keyspace *new = keyspaces_find(&turnover->new_keyspaces, change->key);

    return keyspace_has_table(new) &&
           change->definition != keyspaces_find(&node->keyspaces, change->key)->definition &&
           catalog_equals(node->journal->catalog, change->definition, new->config);
}

static int review_pending(struct turnover *turnover, uint64_t lsn, const struct change *change,
                          struct error *error)
{
    const struct catalog *catalog = turnover->node->journal->catalog;
    uint32_t database =
        turnover_database_bit(turnover, catalog_database(catalog, change->definition));
    bool is_in_the_way = database & turnover->gaining_databases;

    turnover->is_needed[change->definition] = true;
    turnover->pending_databases |= database;
    if (change->kind != CHANGE_STATEMENT) {
        const struct keyspace *new = keyspaces_find(&turnover->new_keyspaces, change->key);
        bool is_kept = turnover_keeps(turnover, change->key);

        if (!is_kept && is_revived(turnover, change))
            return error_set(error, EBUSY,
                             "keyspace \"%s\" was like this before, and writes from then are still "
                             "pending; run weirctl drain wait first",
                             new->config->prefix);
        is_in_the_way = !is_kept || new->mode != KEYSPACE_WRITE_BACK;
    }
    if (is_in_the_way)
        turnover->barrier_lsn = lsn + 1;
    return 0;
}

static int review_record(struct turnover *turnover, const struct record *record,
                         struct error *error)
{
    bool is_pending = record->lsn >= atomic_load(&turnover->node->channel.memory->drained_lsn);
    bool may_pin = turnover->unpins_keys && record->lsn >= turnover->unpinned_lsn;
    struct change_cursor cursor = record_changes(record);
    int status = 0;

    for (struct change change; status == 0 && record_next_change(&cursor, &change);) {
        if (change.definition != DEFINITION_PINNED)
            status = is_pending ? review_pending(turnover, record->lsn, &change, error) : 0;
        else if (may_pin && change.kind == CHANGE_PUT && !turnover_keeps(turnover, change.key))
            status = refuse_pinned(change.key, error);
    }
    return status;
}

/* The head passes no pending write, and no pinned item that it has not copied forward. */
static int review_journal(struct turnover *turnover, uint64_t end_lsn, struct error *error)
{
    struct node *node = turnover->node;
    int status = 0;

    while (status == 0 && turnover->reviewed_lsn < end_lsn) {
        const struct record *record = ledger_borrow(&node->ledger, turnover->reviewed_lsn);

        if (record == NULL) {
            turnover->reviewed_lsn = atomic_load(&node->journal->head_lsn);
            continue;
        }
        status = review_record(turnover, record, error);
        turnover->reviewed_lsn += record->length;
        ledger_give_back(&node->ledger);
    }
    return status;
}

static int review_database(const struct turnover *turnover, size_t index, struct config_terms terms,
                           struct error *error)
{
    const char *name = turnover->before->databases[index].name;
    const struct database_config *next = config_database(turnover->after, name);
    bool is_continued = next != NULL && terms.continued >> (next - turnover->after->databases) & 1;
    bool is_abandoned = turnover->left_databases >> index & 1 && !is_continued;
    bool is_losing = turnover->losing_databases >> index & 1;

    if (is_abandoned && turnover->pending_databases >> index & 1)
        return error_set(
            error, EBUSY,
            "database \"%s\" has pending writes%s; stop its writers, and run weirctl "
            "drain wait first",
            name, next != NULL ? ", and the one at its new url has never been drained to" : "");
    if ((is_abandoned || is_losing) &&
        (terms.set_aside >> index & 1 || held_has_owner(turnover->node->held, held_owner(name))))
        return error_set(error, EBUSY,
                         "database \"%s\" has writes that are set aside; retry or discard them "
                         "before you change %s (see weirctl drain failed)",
                         name,
                         is_abandoned ? "or remove it" : "what its keyspaces' keys stand for");
    return 0;
}

int turnover_review_up_to(struct turnover *turnover, uint64_t end_lsn, struct config_terms terms,
                          struct error *error)
{
    int status = review_journal(turnover, end_lsn, error);

    for (size_t i = 0; status == 0 && i < turnover->before->database_count; i++)
        status = review_database(turnover, i, terms, error);
    return status;
}

int turnover_review(struct turnover *turnover, struct config_terms terms, struct error *error)
{
    const struct node *node = turnover->node;

    if (node->journal == NULL || !turnover->concerns_drain)
        return 0;
    turnover->reviewed_lsn = atomic_load(&node->channel.memory->drained_lsn);

    int status = turnover->unpins_keys ? review_store(turnover, error) : 0;

    if (status != 0)
        return status;
    return turnover_review_up_to(turnover, journal_safe_lsn(node->journal), terms, error);
}
