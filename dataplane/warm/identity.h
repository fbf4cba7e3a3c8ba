/* What must be the same at a start as at the stop before it, for a saved item still to be right. */
#pragma once

#include "node.h"
#include "warm/file.h"

#include <limits.h>

/* For each keyspace: of its mode, and of where its rows come from. */
struct digests {
    const struct keyspaces *keyspaces;
    uint64_t rest;
    uint64_t prefixed[CONFIG_KEYSPACES_MAX];
};

void digests_init(struct digests *digests, const struct node *node);
uint64_t digests_find(const struct digests *digests, struct span key);

/* Sets the header's account of the journal. */
void warm_describe_journal(const struct node *node, struct warm_header *header);

void warm_path(const struct node *node, const char *suffix, char path[PATH_MAX]);
