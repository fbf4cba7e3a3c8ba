/* Keeping the cache across a clean stop. Both calls are made while no worker runs. */
#pragma once

#include "node.h"

/*
 * Takes in what the last stop saved, if that is still right. Whatever comes of it, the file is gone
 * for good on success, since it is stale once the node has served.
 */
int warm_load(struct node *node, struct error *error);

/* A failure costs only the cache, and is logged. */
void warm_save(struct node *node);
