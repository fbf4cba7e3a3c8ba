/*
 * Keeps every database's drainer going, and tells the dataplane how far they all are. Write-through
 * requests, and the records that readers wait for, take turns with the journal's batches.
 *
 * Only the event loop's thread calls it. A drainer's turns run on a thread of libuv's pool, and the
 * loop leaves the drainer alone meanwhile, so nothing here needs a lock.
 */
#pragma once

#include "channel/channel.h"
#include "channel/held.h"
#include "journal/reader.h"

#include <jansson.h>
#include <uv.h>

struct drain;

/* What control shares with one dataplane. All of it outlasts the drain and the loader. */
struct journal_link {
    const struct config *config;
    const struct channel *channel;
    struct journal_reader *reader;
    struct held *held; /* NULL if there is no database */
};

/* `changed` is called whenever one of the questions below may have a new answer. */
struct drain *drain_start(uv_loop_t *loop, struct journal_link link, void (*changed)(void *context),
                          void *context, struct error *error);

/* Starts no more turns. Once it returns true, none is running and the drain has been freed. */
bool drain_stop(struct drain *drain);

/*
 * Ahead of a stop. The first starts no more turns for a database whose last one failed, and returns
 * whether no such turn, and no slow one, is running. The second starts none at all, and returns
 * whether none is running and the keys of discarded commits have been handed over.
 */
bool drain_shun_trouble(struct drain *drain);
bool drain_rest(struct drain *drain);

/* Whether a discard is under way, or its keys have yet to be handed over. */
bool drain_is_discarding(const struct drain *drain);

/* A database that has taken this long over one turn or one batch of loads is in trouble. */
#define SLOW_TURN_MS 1000

void drain_pause(struct drain *drain, bool paused);

/* Somebody is waiting, so do not let writes gather. */
void drain_hurry(struct drain *drain);

/* Looks at what the workers want. Call it when they have signalled. */
void drain_attend(struct drain *drain);

/* A bit for each database whose rows can be believed now. */
uint32_t drain_loadable(const struct drain *drain);

/*
 * Asks for a fresh look at what is set aside, after trying it again if `retry`. Returns a ticket.
 * The look is over when every database has been asked, whether or not it answered.
 */
uint64_t drain_survey(struct drain *drain, bool retry);
bool drain_has_surveyed(const struct drain *drain, uint64_t ticket);
/*
 * Has the next look drop a commit that is set aside. Returns -ENOENT if there is no such database,
 * -EBUSY while an earlier one is still to be dropped, and -EAGAIN while older writes are pending.
 */
int drain_discard(struct drain *drain, const char *database, uint64_t commit);
bool drain_has_discarded(const struct drain *drain, const char *database, uint64_t commit);
/* Offers the keys of dropped commits, whose cached values are wrong, until `take` refuses one. */
void drain_hand_over_discarded(struct drain *drain, bool (*take)(void *context, struct span key),
                               void *context);
/* Why some database did not answer the last look, or NULL. */
const char *drain_survey_trouble(const struct drain *drain);

/* Write-through requests do not count. */
bool drain_is_writing(const struct drain *drain);
uint64_t drain_set_aside_count(const struct drain *drain);
bool drain_has_set_aside(const struct drain *drain, const char *database);

/* Why some database is not draining, or NULL. */
const char *drain_trouble(const struct drain *drain);
/* The same, but only if the node must stop for it. */
const char *drain_fatal_trouble(const struct drain *drain);

/*
 * How long ago control first saw the record at this LSN, in seconds, as a number that the caller
 * owns.
 */
json_t *drain_describe_age(const struct drain *drain, uint64_t lsn);
/* Arrays that the caller owns: an object for each database, and for each entry seen set aside. */
json_t *drain_describe(const struct drain *drain);
json_t *drain_describe_set_aside(const struct drain *drain, bool statements);
