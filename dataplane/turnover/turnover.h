/*
 * Takes a serving node from one configuration to the next. One thread drives it, in this order:
 *
 *     review   while all runs: may the change be made?
 *     prepare  with the keeper halted: the new definitions become durable
 *     commit   with the workers halted too: the review catches up, and the node switches
 *     sweep    while all runs: drops the items that belong to the old configuration
 *
 * Only the commit holds clients up, and its time does not grow with the store. Until the sweep is
 * over, a worker drops such an item itself before it runs a request for that key.
 */
#pragma once

#include "node.h"

#define TURNOVER_SWEEP_KEYS 256

struct worker;

struct turnover {
    struct node *node;
    struct config *before;
    struct config *after;
    struct keyspaces old_keyspaces;
    struct keyspaces new_keyspaces;
    /* For each of before->keyspaces: the new one that stands for the very same rows, or NULL. */
    const struct keyspace_config *heirs[CONFIG_KEYSPACES_MAX];
    bool concerns_drain;
    bool drops_items;
    bool unpins_keys;

    /* A bit for each of before->databases. */
    uint32_t left_databases;    /* removed, or at another address */
    uint32_t losing_databases;  /* some key ceases to stand for the row that it did */
    uint32_t gaining_databases; /* some key begins to */
    uint32_t pending_databases;

    uint64_t reviewed_lsn;
    uint64_t unpinned_lsn; /* the store had no pinned item in the way when the journal ended here */
    uint64_t barrier_lsn;  /* no row may be loaded or written through until the drain is here */
    bool is_needed[UINT16_MAX + 1]; /* by definition: some pending write has it */

    struct journal *first_journal; /* of a node that has none yet */
    uint16_t statement_definitions[CONFIG_STATEMENTS_MAX];

    struct store_user reader;
    uint64_t last_old_cas;
    uint64_t cursor;
    size_t swept_count;
    struct {
        uint8_t length;
        char bytes[KEY_BYTES_MAX];
    } swept[TURNOVER_SWEEP_KEYS];
};

/* It shares both configurations. `user` is any of the store's, and is only copied. */
struct turnover *turnover_create(struct node *node, const struct config *after,
                                 const struct store_user *user, struct error *error);
void turnover_destroy(struct turnover *turnover);

/* Whether the key's item, if it has one, is as right after the change as before. */
bool turnover_keeps(const struct turnover *turnover, struct span key);

int turnover_review(struct turnover *turnover, struct config_terms terms, struct error *error);

static inline bool turnover_needs_medium(const struct turnover *turnover)
{
    return turnover->node->journal == NULL && config_needs_journal(turnover->after);
}

/*
 * `setting` has the time, and if they are needed the medium, which it takes, and a journal's id.
 * This and the commit return -EIO if the journal has failed, and the node must then end.
 */
int turnover_prepare(struct turnover *turnover, const struct node_setting *setting,
                     struct error *error);

/* After any other failure, the node goes on as it was. */
int turnover_commit(struct turnover *turnover, struct worker *const *workers,
                    struct config_terms terms, uint64_t now_ns, struct error *error);

/* Puts some old items' keys in `swept`. Returns false once it has been through the whole store. */
bool turnover_sweep(struct turnover *turnover);

/* These are for a worker, or whoever has halted it. After the last sweep, clear its `turnover`. */
void turnover_drop_swept(const struct turnover *turnover, struct store_user *user);
void turnover_drop_for(const struct turnover *turnover, struct store_user *user,
                       const struct request *request);

/* What its own files share. */

/* The bit of the database of that name, or 0 if there was none before. */
uint32_t turnover_database_bit(const struct turnover *turnover, const char *name);

/* Goes on through the journal up to `end_lsn`, below which all is sealed. */
int turnover_review_up_to(struct turnover *turnover, uint64_t end_lsn, struct config_terms terms,
                          struct error *error);
