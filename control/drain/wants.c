#include "drain/wants.h"

/* NULL if the record has gone, which it does only once it has drained. */
static const struct database_config *database_of(const struct wants *wants, uint64_t lsn)
{
    const struct record *record = journal_reader_next(wants->reader, &lsn);

    if (record == NULL)
        return NULL;

    struct change_cursor cursor = record_changes(record);

    for (struct change change; record_next_change(&cursor, &change);) {
        const char *name =
            catalog_database(journal_reader_catalog(wants->reader), change.definition);

        if (name != NULL)
            return config_database(wants->config, name);
    }
    return NULL;
}

bool wants_gather(struct wants *wants)
{
    const struct channel_memory *memory = wants->channel->memory;
    uint64_t safe_lsn = atomic_load(&memory->safe_lsn);
    bool has_unsafe = false;

    for (size_t slot = 0; slot < CHANNEL_WANT_SLOTS; slot++) {
        uint64_t lsn = atomic_load(&memory->wanted_lsns[slot]);

        has_unsafe |= lsn >= safe_lsn;
        if (lsn != wants->lsns[slot] && lsn < safe_lsn) {
            wants->lsns[slot] = lsn;
            wants->databases[slot] = database_of(wants, lsn);
        }
    }
    return has_unsafe;
}

size_t wants_of(const struct wants *wants, const struct database_config *database, uint64_t *lsns)
{
    size_t count = 0;

    for (size_t slot = 0; slot < CHANNEL_WANT_SLOTS; slot++) {
        if (wants->databases[slot] == database &&
            wants->lsns[slot] != atomic_load(&wants->channel->memory->served_lsns[slot]))
            lsns[count++] = wants->lsns[slot];
    }
    return count;
}

void wants_serve(struct wants *wants, uint64_t lsn)
{
    atomic_store(&wants->channel->memory->served_lsns[channel_want_slot(lsn)], lsn);
    wants->has_served = true;
}

void wants_announce(struct wants *wants)
{
    struct channel_memory *memory = wants->channel->memory;

    if (!wants->has_served)
        return;
    wants->has_served = false;
    atomic_fetch_add(&memory->served_count, 1);
    for (uint32_t i = 0; i < memory->worker_count; i++)
        channel_signal(wants->channel->worker_fds[i]);
}
