/*
 * Answers the workers' requests for rows. Only the event loop's thread calls it. Each database has
 * one batch at a time on a thread of libuv's pool, so a slow one does not hold up the others.
 */
#pragma once

#include "drain/drain.h"

struct loader;

struct loader *loader_start(uv_loop_t *loop, struct journal_link link, struct drain *drain,
                            struct error *error);

/* Starts no more batches. Once it returns true, none is running and the loader has been freed. */
bool loader_stop(struct loader *loader);

/* As drain_shun_trouble(). */
bool loader_shun_trouble(struct loader *loader);

/* Does all that can be done now. Call it when the drain has moved on. */
void loader_run(struct loader *loader);

/* Whether the dataplane has yet to hear of some key whose commit was discarded. */
bool loader_is_invalidating(const struct loader *loader);
