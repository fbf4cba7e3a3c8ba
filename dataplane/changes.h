/*
 * The dataplane's side of a change of configuration: the inquiries that drive a turnover, and the
 * sweep that follows. The main thread owns it.
 */
#pragma once

#include "base/config.h"

struct crew;

struct changes {
    uint32_t dpdk_connections_max; /* that the port was made for */
    struct turnover *proposed;
    struct turnover *sweeping;
    unsigned next_worker;
};

/* Does a little of the sweep, if there is one. Returns whether there is more. */
bool changes_sweep(struct crew *crew);

/* Finishes the sweep, and forgets any proposal. */
void changes_settle(struct crew *crew);

/* Shows control which configuration the node has. */
int changes_digest(const struct config *config, uint64_t *digest, struct error *error);
