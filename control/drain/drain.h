/*
 * Keeps every database's drainer going, and tells the dataplane how far they all are. Write-through
 * requests take turns with the journal's batches, on the same connection.
 *
 * Only the event loop's thread calls it. A drainer's turns run on a thread of libuv's pool, and the
 * loop leaves the drainer alone meanwhile, so nothing here needs a lock.
 */
#pragma once

#include "channel/channel.h"
#include "journal/catalog.h"

#include <jansson.h>
#include <uv.h>

struct drain;

/* `changed` is called whenever one of the questions below may have a new answer. */
struct drain *drain_start(uv_loop_t *loop, const struct config *config,
                          const struct channel *channel, const struct catalog *catalog,
                          void (*changed)(void *context), void *context, struct error *error);

/* Starts no more turns. Once it returns true, none is running and the drain has been freed. */
bool drain_stop(struct drain *drain);

void drain_pause(struct drain *drain, bool paused);

/* Somebody is waiting, so do not let writes gather. */
void drain_hurry(struct drain *drain);

/* Looks at what the workers want. Call it when they have signalled. */
void drain_attend(struct drain *drain);

/*
 * Asks for a fresh look at what is set aside, after trying it again if `retry`. Returns a ticket.
 * The look is over when every database has been asked, whether or not it answered.
 */
uint64_t drain_survey(struct drain *drain, bool retry);
bool drain_has_surveyed(const struct drain *drain, uint64_t ticket);
/*
 * Has the next look drop a statement that is set aside. Returns -ENOENT if there is no such
 * database, and -EBUSY while an earlier one is still to be dropped.
 */
int drain_discard(struct drain *drain, const char *database, uint64_t id);
bool drain_has_discarded(const struct drain *drain, const char *database, uint64_t id);
/* Why some database did not answer the last look, or NULL. */
const char *drain_survey_trouble(const struct drain *drain);

/* Write-through requests do not count. */
bool drain_is_writing(const struct drain *drain);
uint64_t drain_set_aside_count(const struct drain *drain);

/* Why some database is not draining, or NULL. */
const char *drain_trouble(const struct drain *drain);
/* The same, but only if the node must stop for it. */
const char *drain_fatal_trouble(const struct drain *drain);

/* Arrays that the caller owns: an object for each database, and for each entry seen set aside. */
json_t *drain_describe(const struct drain *drain);
json_t *drain_describe_set_aside(const struct drain *drain, bool statements);
