/*
 * A stand-in for control and its database, which does each step only when it is told to. A
 * statement appends its arguments to the row "row:log".
 */
#pragma once

#include "node.h"

#define TABLE_ROWS_MAX 512
#define TABLE_FETCHES_MAX 256

struct row {
    char key[KEY_BYTES_MAX + 1];
    char *value; /* NULL if there is no such row */
    uint32_t length;
    uint32_t flags;
};

/* A row that has been read, on its way to a worker. */
struct fetch {
    unsigned worker;
    char *message;
    size_t length;
    size_t sent;
};

struct table {
    size_t row_count;
    struct row rows[TABLE_ROWS_MAX];
    uint64_t progress_lsn;
    size_t fetch_count;
    struct fetch fetches[TABLE_FETCHES_MAX];

    bool fails_loads;
    bool hides_progress; /* a planted fault: loads claim that nothing has drained */
};

/* Adds the row, without a value, if it has never been mentioned. */
struct row *table_row(struct table *table, struct span key);
void table_put(struct table *table, struct span key, struct span value, uint32_t flags);

/* As a new control process would. Loads that were under way are lost. */
void table_attach(struct table *table, struct node *node);
void table_drain(struct table *table, struct node *node, uint64_t record_count);
/* Reads the rows that have been asked for, and later hands them over. */
void table_fetch(struct table *table, struct node *node);
void table_answer(struct table *table, struct node *node);

/* Takes every write-through request, applies it if `applies`, and answers with `outcome`. */
unsigned table_write_through(struct table *table, struct node *node, bool applies,
                             enum write_outcome outcome);

/* Whether a request is waiting for a record that has not drained. */
bool table_is_wanted(const struct table *table, const struct node *node);

void table_destroy(struct table *table);
