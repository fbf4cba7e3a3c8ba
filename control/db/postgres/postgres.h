/*
 * What the files of the PostgreSQL driver share. The connection is always in pipeline mode: calls
 * go out without a round trip each, and the server skips all that follow one which fails.
 */
#pragma once

#include "db/sql/driver.h"

#include <libpq-fe.h>

struct postgres_db {
    struct sql_db sql;
    PGconn *handle;
    struct text parameters; /* of the call that is being sent */
    struct text waiting;    /* a byte for each call whose result is yet to come */
    size_t waiting_bytes;
    bool is_broken;
};

static inline struct postgres_db *postgres_of(struct sql_db *sql)
{
    return CONTAINER_OF(sql, struct postgres_db, sql);
}

/* parameters.c */

/* The handle of a prepared statement. */
struct postgres_plan {
    const char *text;
    Oid types[];
};

/* These return DB_REFUSED or another failure if it cannot be sent. */
int postgres_send(struct postgres_db *postgres, const struct sql_prepared *prepared,
                  const struct sql_call *call);
int postgres_visit_rows(struct postgres_db *postgres, const PGresult *result,
                        const struct sql_call *call);

struct postgres_name {
    char text[sizeof("weir_4294967295")];
};

struct postgres_name postgres_name_of(const struct sql_prepared *prepared);

/* pipeline.c */

int postgres_run(struct sql_db *sql, const struct sql_call *call);
int postgres_flush(struct sql_db *sql);
int postgres_step(struct sql_db *sql, enum sql_step step);
int postgres_prepare(struct sql_db *sql, const char *text, enum sql_blame blame,
                     struct sql_prepared *prepared);

/* errors.c */

int postgres_fail(struct postgres_db *postgres, const PGresult *result, enum sql_blame blame);
/* These take the connection's own error. */
int postgres_fail_lost(struct postgres_db *postgres);
int postgres_fail_to_connect(struct postgres_db *postgres);

/* schema.c */

extern const struct sql_catalog postgres_catalog;
extern const struct sql_types postgres_types;

/* rows.c */

void postgres_write_match(struct sql_table *table);
void postgres_write_changes(const struct sql_db *sql, struct sql_table *table);
int postgres_put(struct sql_db *sql, const struct sql_table *table, const struct sql_value *rows,
                 size_t count);
int postgres_erase(struct sql_db *sql, const struct sql_table *table, struct sql_value keys);
