/* Working space for a command on many keys: its edits, and the locks that they need. */
#pragma once

#include "command/draft.h"
#include "command/pending.h"

/* A commit may have a version and a guard for each key, its statements, and its outcome. */
#define EDITS_MAX (2 * SESSION_KEYS_MAX + SESSION_STATEMENTS_MAX + 1)

struct sorted_part {
    struct key key;
    uint32_t position;
};

struct key_set {
    uint64_t partitions[STORE_PARTITIONS / 64]; /* a bit for each that the edits' keys are in */
    size_t count;
    struct edit edits[EDITS_MAX];
    struct sorted_part parts[MULTIAPPEND_PARTS_MAX];
    struct draft drafts[SESSION_KEYS_MAX]; /* of a session's change: one for each edit */
    struct listed_statement listed[PENDING_STATEMENTS_MAX];
    char joined[]; /* each key's parts, or the listed statements' arguments, end to end */
};

struct key_set *key_set_create(uint64_t item_max_bytes);

/* Each returns the executor's set, started afresh. */
struct key_set *key_set_clear(struct executor *executor);

/* An edit for each of the request's keys, once. Its `bytes` are all that the request gives it. */
struct key_set *key_set_of_request(struct executor *executor, const struct call *call);

struct edit *key_set_add(struct key_set *set, struct key key, const struct keyspace *keyspace);

void key_set_lock(const struct key_set *set, const struct store_user *user);
void key_set_unlock(const struct key_set *set, const struct store_user *user);
