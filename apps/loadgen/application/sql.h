/*
 * A connection to MariaDB, through Connector/C, for one thread. It is opened when it is needed, and
 * again after it has broken. Its transactions are READ COMMITTED, and begin by themselves.
 *
 * Failures are given in libweir's terms: WEIR_ABORTED for a deadlock, WEIR_UNREACHABLE for a broken
 * connection, WEIR_OUTCOME_UNKNOWN if it broke during a commit, and otherwise WEIR_SERVER_ERROR.
 */
#pragma once

#include "sql_address.h"

#include <weir/weir.h>

#define SQL_ROW_BYTES_MAX 1024

/* A row is a struct with an int64_t for each number, and one of these for each text. NULL is 0. */
#define SQL_TEXT(name, characters) char name[((characters) + 8) & ~7]

struct sql;

/* A `timeout_s` of 0 waits for ever. Each failure's words go to `error`, which must last. */
struct sql *sql_create(const struct sql_address *address, unsigned timeout_s, struct error *error);
void sql_destroy(struct sql *sql);

/*
 * Parameters are ?1, ?2 and so on, and "?3..." is a list of the arguments from the third on. FOR
 * UPDATE is left out unless `locks`. The text is prepared once, and known by its address from then.
 */
struct sql_call {
    const char *text;
    const weir_argument *arguments;
    size_t argument_count;
    bool locks;

    /* For a query. */
    size_t row_bytes;
    void (*visit)(void *context, const void *row);
    void *context;
};

weir_status sql_execute(struct sql *sql, const struct sql_call *call);

/* Runs a statement that has no parameters and gives no rows, without preparing it. */
weir_status sql_run(struct sql *sql, const char *text);

/* A transaction that has locked nothing has no need to end, so then these two send nothing. */
weir_status sql_commit(struct sql *sql);
void sql_roll_back(struct sql *sql);
