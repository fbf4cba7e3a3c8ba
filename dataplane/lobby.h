/*
 * Where connections wait until they have authenticated, on a node with auth.file. They are stalled
 * meanwhile, so none of their input reaches a burst.
 */
#pragma once

#include "connection.h"

/* All that a connection may send before it is in. The login itself counts. */
#define LOBBY_BYTES_MAX (4 * KIB)
#define LOBBY_REQUESTS_MAX 16

void lobby_enter(struct connection *connection);

/* Answers what has arrived in this turn, and resets the connections that have stayed too long. */
void lobby_serve(struct worker *worker);
