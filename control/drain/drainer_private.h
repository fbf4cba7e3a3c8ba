/* What the files that implement drainer.h share. */
#pragma once

#include "drain/drainer.h"

/* Short, so that a pause or a stop is not held up by another program's lock. */
#define PATIENCE_MS 250

/* A transaction takes on no more once it is this old, because clients may be waiting behind it. */
#define TRANSACTION_NS (100 * NS_PER_MS)

/* Starts a transaction, and moves on to the stored progress if that is further. */
int drainer_begin(struct drainer *drainer, bool writing, unsigned patience_ms, struct error *error);

/* Commits, with `lsn` as the progress. */
int drainer_commit(struct drainer *drainer, uint64_t lsn, struct error *error);

/* Passes on the status of a turn, and after a failure lets go of the connection. */
int drainer_finish(struct drainer *drainer, int status);
