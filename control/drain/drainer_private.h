/* What the files that implement drainer.h share. */
#pragma once

#include "drain/drainer.h"

/* Connects, and learns all that is not known. An embedded database is fenced only for `writing`. */
int drainer_prepare(struct drainer *drainer, bool writing, struct error *error);

/* Connects a lane if need be, and begins. Any lane's own thread may call it. */
int drainer_begin(const struct drainer *drainer, struct transaction *lane, struct error *error);

/* Takes note of a transaction that has committed. */
void drainer_count(struct drainer *drainer, const struct transaction *lane);

/* Passes on the status of a turn, and after a failure forgets what that may have made untrue. */
int drainer_finish(struct drainer *drainer, int status, struct error *error);

/* Keeps batches short for a while, since clients wait behind them. */
void drainer_note_client(struct drainer *drainer);

/* Reads on until the backlog has this many unapplied records and has reached `lsn`, if it can. */
int drainer_read(struct drainer *drainer, size_t count, uint64_t lsn, struct error *error);

/* The database's words as an entry can hold them: escaped, and not empty. */
void drainer_tidy_refusal(struct error *refusal);

/* batch.c */

struct batch_outcome {
    struct effort effort;
    size_t refused_count; /* records in the transactions that were refused */
    bool was_reordered;   /* by the merging in one of those */
};

/*
 * Applies a choice of records on as many connections as it is worth, or sets them aside for a
 * `refusal`. Each connection commits on its own, and may stop early. Those that did commit are
 * marked in the backlog, whatever the status.
 */
int batch_run(struct drainer *drainer, const struct pace *pace, const struct choice *choice,
              const char *refusal, struct batch_outcome *outcome, struct error *error);
