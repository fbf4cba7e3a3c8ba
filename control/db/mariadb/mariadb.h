/*
 * What the files of the MariaDB and MySQL driver share.
 *
 * Calls gather in a script, which goes to the server as one query. The server stops at the first
 * statement that fails, so they need no round trip each. Values are spelled as literals. A declared
 * statement is prepared on the server, and its arguments are bound by EXECUTE ... USING.
 */
#pragma once

#include "db/sql/driver.h"

#include <mysql.h>

struct mariadb_db {
    struct sql_db sql;
    MYSQL *handle;
    struct text statement; /* the one that is being put together */
    struct text script;
    struct text blames; /* a byte for each statement of the script */
    size_t packet_bytes_max;
    bool is_mysql; /* Oracle's */
    bool is_broken;
};

static inline struct mariadb_db *mariadb_of(struct sql_db *sql)
{
    return CONTAINER_OF(sql, struct mariadb_db, sql);
}

/* script.c */

/* Lets the library wait until this time, on this thread. */
void mariadb_set_deadline(uint64_t deadline_ns);
/* For MARIADB_OPT_IO_WAIT. */
int mariadb_wait(my_socket socket, my_bool is_read, int timeout_ms);
/* These two add to the statement, and mariadb_submit runs it in place of the call's text. */
void mariadb_add_value(struct mariadb_db *mariadb, const struct sql_value *value);
void mariadb_add_text(struct mariadb_db *mariadb, const char *text, const struct sql_value *values);
int mariadb_submit(struct mariadb_db *mariadb, const struct sql_call *call);

int mariadb_run(struct sql_db *sql, const struct sql_call *call);
int mariadb_flush(struct sql_db *sql);
int mariadb_step(struct sql_db *sql, enum sql_step step);
int mariadb_prepare(struct sql_db *sql, const char *text, enum sql_blame blame,
                    struct sql_prepared *prepared);

/* errors.c */

/* Takes the connection's last error. */
int mariadb_fail(struct mariadb_db *mariadb, enum sql_blame blame);

/* schema.c */

extern const struct sql_catalog mariadb_catalog;
extern const struct sql_catalog mariadb_mysql_catalog;
extern const struct sql_types mariadb_types;

int mariadb_can_encode(struct sql_db *sql, const struct sql_column *column, struct span text);
int mariadb_check_engines(struct sql_db *sql, const char *text);

/* rows.c */

/* The server finds a row's value by going through a CASE, so longer statements get slower. */
#define MARIADB_ROWS_MAX 128

void mariadb_write_match(struct sql_table *table);
void mariadb_write_changes(const struct sql_db *sql, struct sql_table *table);
int mariadb_put(struct sql_db *sql, const struct sql_table *table, const struct sql_value *rows,
                size_t count);
int mariadb_erase(struct sql_db *sql, const struct sql_table *table, struct sql_value keys);
