/*
 * Control's end of the workers' wishes for records to drain first. Only the event loop's thread
 * calls it.
 */
#pragma once

#include "channel/channel.h"
#include "journal/reader.h"

struct wants {
    const struct config *config;
    const struct channel *channel;
    struct journal_reader *reader;
    /* By slot: the last safe record that was wanted there, and its database. */
    uint64_t lsns[CHANNEL_WANT_SLOTS];
    const struct database_config *databases[CHANNEL_WANT_SLOTS];
    bool has_served; /* since the workers were last told */
};

/* Looks at the slots. Returns whether some record is wanted that is not safe yet. */
bool wants_gather(struct wants *wants);

/* Fills in up to CHANNEL_WANT_SLOTS records of a database that have not been served. */
size_t wants_of(const struct wants *wants, const struct database_config *database, uint64_t *lsns);

void wants_serve(struct wants *wants, uint64_t lsn);

/* Wakes the workers, if anything has been served. */
void wants_announce(struct wants *wants);
