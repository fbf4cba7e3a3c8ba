/*
 * The switch itself. Between two turns a parked request is just unparsed input, so only sessions
 * and tickets point into the old configuration.
 */
#include "turnover/turnover.h"

#include "command/command.h"
#include "worker.h"

#include <errno.h>

static int finish_review(struct turnover *turnover, struct worker *const *workers,
                         struct config_terms terms, uint64_t now_ns, struct error *error)
{
    struct node *node = turnover->node;

    if (node->journal == NULL || !turnover->concerns_drain)
        return 0;
    for (unsigned i = 0; i < node->config->node_workers; i++) {
        if (tickets_are_open(&workers[i]->executor.tickets))
            return error_set(error, EBUSY, "writes are still with their databases; try again");
    }

    int status =
        turnover_review_up_to(turnover, atomic_load(&node->journal->tail_lsn), terms, error);

    /* A pinned item whose delete was lost would come back with no keyspace to be in. */
    if (status == 0 && turnover->unpins_keys &&
        (errno = -node_sync_journal(node, false, now_ns)) != 0)
        return error_set(error, EIO, "cannot make writes durable: %s", strerror(errno));
    return status;
}

static void install_first_journal(struct turnover *turnover, struct worker *const *workers)
{
    struct node *node = turnover->node;

    node->journal = turnover->first_journal;
    turnover->first_journal = NULL;
    compactor_init(&node->compactor, &node->ledger, &node->sessions.outcomes);
    ledger_report(&node->ledger, &node->channel.memory->journal);
    node->channel.memory->journal_id = node->journal->id;
    for (unsigned i = 0; i < node->config->node_workers; i++) {
        workers[i]->executor.writer = &node->journal->writers[i];
        workers[i]->safe_lsn = journal_safe_lsn(node->journal);
    }
}

/* The table has pointers into itself, so it is built where it stays, and then given its numbers. */
static void install_definitions(const struct turnover *turnover)
{
    struct node *node = turnover->node;
    const struct keyspaces *defined = &turnover->new_keyspaces;

    keyspaces_init(&node->keyspaces, turnover->after, NULL, &(struct error){0});
    node->keyspaces.rest.definition = defined->rest.definition;
    for (size_t i = 0; i < defined->count; i++)
        node->keyspaces.prefixed[i].definition = defined->prefixed[i].definition;
    memcpy(node->statement_definitions, turnover->statement_definitions,
           sizeof(node->statement_definitions));
    if (node->journal != NULL)
        journal_begin_epoch(node->journal);
    node->load_barrier_lsn = max_u64(node->load_barrier_lsn, turnover->barrier_lsn);
}

static bool is_declared(const struct turnover *turnover, uint16_t definition)
{
    for (size_t i = 0; i < turnover->after->statement_count; i++) {
        if (turnover->statement_definitions[i] == definition)
            return true;
    }
    return false;
}

/* Whether all that the session depends on stays as it is. */
static bool can_go_on(const struct turnover *turnover, const struct session *session)
{
    uint32_t version_count = 0;

    LIST_EACH (link, &session->versions) {
        const struct version *version = CONTAINER_OF(link, struct version, link);
        struct span key = version->key.name;

        version_count++;
        if (!turnover_keeps(turnover, key) ||
            version->keyspace->mode != keyspaces_find(&turnover->new_keyspaces, key)->mode)
            return false;
    }
    LIST_EACH (link, &session->statements) {
        if (!is_declared(turnover, CONTAINER_OF(link, struct pending_statement, link)->definition))
            return false;
    }
    if (session->database != NULL &&
        turnover->left_databases & turnover_database_bit(turnover, session->database))
        return false;
    /* Of a key that it has only read, just the hash is known. */
    return !turnover->drops_items || session->holder.state == HOLDER_VALIDATED ||
           session->holder.grant_count == version_count;
}

static void carry_over(const struct turnover *turnover, struct session *session)
{
    LIST_EACH (link, &session->versions) {
        struct version *version = CONTAINER_OF(link, struct version, link);

        version->keyspace = keyspaces_find(&turnover->node->keyspaces, version->key.name);
    }
    if (session->database != NULL)
        session->database = config_database(turnover->after, session->database)->name;
}

/* A session ends while the keyspaces that it knows are still there. */
static void switch_over(const struct turnover *turnover, struct executor *executor)
{
    struct sessions *sessions = &turnover->node->sessions;

    executor_lock_sessions(executor);
    LIST_EACH (link, &sessions->all) {
        struct session *session = CONTAINER_OF(link, struct session, all);

        if (!can_go_on(turnover, session))
            sessions_end(sessions, &executor->user, session, ENDING_VANISHED);
    }
    install_definitions(turnover);
    sessions_reconfigure(sessions, turnover->after);
    LIST_EACH (link, &sessions->all)
        carry_over(turnover, CONTAINER_OF(link, struct session, all));
    /* As a flush does, this voids the right to fill a key, which may no longer be a cache's. */
    turnover->node->flush_count += turnover->drops_items;
    executor_unlock_sessions(executor);
}

/* Every item from now on has a higher CAS than any that there is. */
static void mark_old_items(struct turnover *turnover, struct worker *const *workers)
{
    struct store_user *user = &workers[0]->executor.user;

    for (uint64_t partition = 0; partition < STORE_PARTITIONS; partition++)
        turnover->last_old_cas = store_next_cas(user, (struct key){.hash = partition});
    for (unsigned i = 0; i < turnover->after->node_workers; i++) {
        struct executor *executor = &workers[i]->executor;

        executor->user.last_cas = max_u64(executor->user.last_cas, turnover->last_old_cas);
        executor->turnover = turnover;
    }
}

int turnover_commit(struct turnover *turnover, struct worker *const *workers,
                    struct config_terms terms, uint64_t now_ns, struct error *error)
{
    struct node *node = turnover->node;
    int status = finish_review(turnover, workers, terms, now_ns, error);

    if (status != 0)
        return status;
    /* No worker's clock is behind the review's, for which some pinned items had expired. */
    for (unsigned i = 0; i < node->config->node_workers; i++)
        node_update_user(node, &workers[i]->executor.user, now_ns);
    if (turnover->first_journal != NULL)
        install_first_journal(turnover, workers);
    switch_over(turnover, &workers[0]->executor);
    config_free(node->config);
    node->config = config_share(turnover->after);
    if (turnover->drops_items)
        mark_old_items(turnover, workers);
    /* A row that is on its way may be from the old table, so the rings are emptied. */
    if (turnover->concerns_drain)
        node_note_control(node, false);
    return 0;
}
