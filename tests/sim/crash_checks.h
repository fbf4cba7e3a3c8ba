/* What must hold after a crash. Each check sets the simulation's `violation` if it does not. */
#pragma once

#include "sim/crash_clients.h"

/*
 * Each writer's keys are in one state, no older than any that was acknowledged or read. It pauses
 * the drain, so that pending writes have to come from the journal.
 */
void check_survivors(struct sim *sim);

/* Follows check_survivors(). It drains, compares the database, and deletes every key. */
void check_table_and_accounts(struct sim *sim);
