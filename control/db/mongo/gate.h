/*
 * Lets a process's snapshots and commits on a standalone server take turns. A snapshot that meets a
 * commit is void, so under a busy drain hardly one would get through. Nothing else rests on this:
 * whoever has waited for the request's patience goes on without a turn.
 */
#pragma once

#include "db/mongo/client.h"

enum mongo_turn { MONGO_TURN_SNAPSHOT, MONGO_TURN_COMMIT };

void mongo_gate_enter(struct mongo *mongo, enum mongo_turn turn);
/* Does nothing if the connection has no turn. */
void mongo_gate_leave(struct mongo *mongo);
