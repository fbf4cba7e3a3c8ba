/*
 * One connection of a drainer, and the transaction that is open on it. Each record that is added
 * is either planned, or set aside: because it was refused, or because it must wait for one that
 * was. Its calls block. Different transactions may run at once, if their records share no key.
 */
#pragma once

#include "drain/holds.h"
#include "drain/plan.h"
#include "drain/schema.h"

/* What a transaction has done, or will have once it commits. */
struct tally {
    uint64_t changes;
    uint64_t rows; /* written, after merging, and statements run */
    int64_t entries;
    int64_t set_aside; /* the entries that are not guards */
    /* Some write has replaced commits that held its key. */
    bool has_replaced;
};

struct transaction {
    struct db *db; /* NULL until it is needed, and after a failure */
    uint32_t lane;
    const struct schema *schema;
    struct held *held;
    uint16_t owner;

    struct plan plan;
    size_t statement_count; /* since the plan was last applied */
    struct holds holds;     /* what it adds to `held` */
    bool has_held_in_vain;  /* a commit failed after they were added. Its owner clears this. */
    struct db_entry *entries;
    size_t entry_count;
    size_t entry_capacity;
    struct tally tally;
};

int transaction_begin(struct transaction *transaction, uint64_t epoch, struct error *error);

/* The record, and the database's words for a `refusal`, must last until the transaction ends. */
int transaction_add(struct transaction *transaction, const struct record *record,
                    const char *refusal, struct error *error);

/*
 * For a write that has not been acknowledged, and so is never set aside. It replaces what it can of
 * the commits that hold its keys. If it would still have to wait, nothing is done and that is
 * -EAGAIN.
 */
int transaction_add_now(struct transaction *transaction, const struct record *record,
                        struct error *error);

/* Adds an entry as it is, whose bytes must last as long. */
int transaction_add_entry(struct transaction *transaction, const struct db_entry *entry,
                          struct error *error);

/* Sends the ordered writes so far, or at the end all that is left. */
int transaction_apply(struct transaction *transaction, bool is_end, struct error *error);

int transaction_commit(struct transaction *transaction, const struct db_progress *progress,
                       struct error *error);

/* Ends a transaction with the status of its last call, and passes that on. */
int transaction_end(struct transaction *transaction, int status);

void transaction_destroy(struct transaction *transaction);
