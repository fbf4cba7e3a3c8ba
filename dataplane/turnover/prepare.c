/* Makes the new definitions durable, before any record can name them. */
#include "turnover/turnover.h"

#include <errno.h>

static int define_all(struct turnover *turnover, struct catalog *catalog, struct error *error)
{
    const struct config *config = turnover->after;

    for (size_t i = 0; i < config->statement_count; i++) {
        int definition = catalog_define_statement(catalog, &config->statements[i], error);

        if (definition < 0)
            return definition;
        turnover->statement_definitions[i] = (uint16_t)definition;
    }
    return keyspaces_init(&turnover->new_keyspaces, config, catalog, error);
}

/* The workers go on writing with these meanwhile. */
static void keep_present_definitions(struct turnover *turnover)
{
    const struct node *node = turnover->node;

    turnover->is_needed[node->keyspaces.rest.definition] = true;
    for (size_t i = 0; i < node->keyspaces.count; i++)
        turnover->is_needed[node->keyspaces.prefixed[i].definition] = true;
    for (size_t i = 0; i < node->config->statement_count; i++)
        turnover->is_needed[node->statement_definitions[i]] = true;
}

/*
 * Both checkpoints come to name the new catalog. They also record the drain's progress, so that no
 * replay meets a write whose definition or database has gone.
 */
static int replace_catalog(struct turnover *turnover, uint64_t now_ns, struct error *error)
{
    struct node *node = turnover->node;

    keep_present_definitions(turnover);

    struct catalog *catalog = catalog_select(node->journal->catalog, turnover->is_needed, error);
    int status = catalog != NULL ? define_all(turnover, catalog, error) : -ENOMEM;

    if (status != 0) {
        catalog_free(catalog);
        return status;
    }
    status = journal_redefine(node->journal, catalog, error);
    for (int i = 0; status == 0 && i < 2; i++) {
        if ((errno = -node_sync_journal(node, true, now_ns)) != 0)
            return error_set(error, EIO, "cannot make its catalog durable: %s", strerror(errno));
    }
    return status;
}

/* No worker looks at the ledger or the marks until the node has the journal. */
static int start_first_journal(struct turnover *turnover, const struct node_setting *setting,
                               struct error *error)
{
    struct node *node = turnover->node;
    struct channel_memory *shared = node->channel.memory;
    struct journal_marks marks = {&shared->safe_lsn, &shared->head_lsn, &shared->drained_lsn};
    struct journal *journal = journal_open(setting->medium, setting->new_journal_id, error);
    unsigned workers = node->config->node_workers;

    if (journal == NULL)
        return -EINVAL;
    turnover->first_journal = journal;
    if (journal->tail_lsn != JOURNAL_FIRST_LSN)
        return error_set(error, ERESTART,
                         "it has writes in it, and replaying them needs a restart");
    journal->header.checkpoint.cas_floor = setting->monotonic_ns + node->cas_offset_ns;

    bool has_started =
        ledger_init(&node->ledger, journal, error) == 0 &&
        define_all(turnover, journal->catalog, error) == 0 &&
        ledger_set_limits(&node->ledger, store_held_limit_bytes(node->store, workers),
                          node->value_bytes_max, error) == 0 &&
        journal_start(journal, workers, marks, error) == 0;

    return has_started ? 0 : -EINVAL;
}

int turnover_prepare(struct turnover *turnover, const struct node_setting *setting,
                     struct error *error)
{
    struct journal *journal = turnover->node->journal;
    int status = 0;

    if (turnover_needs_medium(turnover))
        status = start_first_journal(turnover, setting, error);
    else if (journal != NULL && turnover->concerns_drain)
        status = replace_catalog(turnover, setting->monotonic_ns, error);
    else if (journal != NULL)
        status = define_all(turnover, journal->catalog, error);
    if (status != 0)
        error_prefix(error, "journal %s", turnover->after->journal_path);
    return status;
}
