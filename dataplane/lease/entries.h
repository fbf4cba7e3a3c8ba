/* Finding, making and freeing the table's leases and grants. Private to this folder. */
#pragma once

#include "lease/table.h"

struct lease *lease_find(const struct lease_table *table, uint64_t hash);

/* Each returns NULL if the table is full. */
struct lease *lease_create(struct lease_table *table, uint64_t hash);
struct grant *grant_create(struct lease_table *table, struct lease *lease, struct holder *holder);

void grant_destroy(struct lease_table *table, struct grant *grant);

/* Call after a change: tells the waiters and the witness, and frees a lease that is idle. */
void lease_changed(struct lease_table *table, struct lease *lease);
