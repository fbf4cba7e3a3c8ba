/* What the files of the SQL layer share. */
#pragma once

#include "db/sql/driver.h"

/* Of the rows of Weir's tables that are this connection's. */
#define SQL_OURS "journal = ?1 AND database_name = ?2"
#define SQL_OWNER(sql) sql_string((sql)->journal), sql_string((sql)->request.config->name)

/* connection.c */

/* Every operation starts with this. */
struct sql_db *sql_enter(struct db *db, struct error *error);
/* Forgets what it knows of the schema, if that may be out of date and no transaction is open. */
int sql_refresh(struct sql_db *sql);
/* Runs a text that has been put together, and frees it. */
int sql_run_text(struct sql_db *sql, struct text *text, struct sql_call call);
/* Starts a transaction or a snapshot. */
int sql_start(struct sql_db *sql, enum sql_step step);
/* Commits it, unless `status` is a failure. Rolls back if the connection is still good. */
int sql_finish(struct sql_db *sql, int status);

/* progress.c */

int sql_open_own_tables(struct sql_db *sql);
/* Returns 1 if they are there, and 0 if not. */
int sql_find_own_tables(struct sql_db *sql);
int sql_fence(struct db *db, uint64_t *epoch, struct error *error);
int sql_begin(struct db *db, uint32_t lane, uint64_t epoch, struct error *error);
int sql_commit(struct db *db, const struct db_progress *progress, struct error *error);
int sql_read_progress(struct db *db, db_progress_visitor *visit, void *context,
                      struct error *error);

/* entries.c */

int sql_create_entries(struct sql_db *sql);
int sql_add_entries(struct db *db, const struct db_entry *entries, size_t count,
                    struct error *error);
int sql_remove_entries(struct db *db, uint64_t commit, struct error *error);
int sql_read_entries(struct db *db, const struct db_entry_query *query, db_entry_visitor *visit,
                     void *context, struct error *error);

/* table.c */

/* Fills in the schema and the name, if `found` is not NULL. Returns -ENOENT if it is missing. */
int sql_find_table(struct sql_db *sql, const char *name, struct sql_table *found);
/* Has only the names of its columns. It is freed with free(). */
struct sql_table *sql_new_table(const struct keyspace_config *keyspace);
/* Describes it, unless it has been lately. Returns -ENOENT if it is missing. */
int sql_table(struct sql_db *sql, const struct keyspace_config *keyspace,
              const struct sql_table **table);
/* Call it before writing to the table. It may wait. */
int sql_guard_table(struct sql_db *sql, const struct sql_table *table);
void sql_forget_tables(struct sql_db *sql);

/* check.c */

int sql_check_table(struct db *db, struct keyspace_config *keyspace, struct error *error);
int sql_is_linked(struct db *db, const struct keyspace_config *keyspace, bool *is_linked,
                  struct error *error);
void sql_forget_checked(struct sql_db *sql);

/* statement.c */

int sql_check_statement(struct db *db, const struct statement_config *statement,
                        uint32_t *arguments, struct error *error);
int sql_run_declared(struct sql_db *sql, const struct db_write *write);
void sql_forget_prepared(struct sql_db *sql);

/* read.c and apply.c */

/* Returns DB_REFUSED if no row can have this key. */
int sql_fit_key(struct sql_db *sql, const struct sql_table *table, struct span key,
                struct sql_value *value);
int sql_read(struct db *db, const struct keyspace_config *keyspace, const struct span *keys,
             size_t count, db_row_visitor *visit, void *context, struct error *error);
int sql_apply(struct db *db, const struct db_write *writes, size_t count, struct error *error);
/* A query of the table's columns that takes its LIMIT as ?1. */
void sql_write_guard(struct text *text, enum sql_syntax syntax, const struct sql_table *table);
/* Writes all of a table's other statements. */
int sql_write_statements(struct sql_db *sql, struct sql_table *table);

static inline struct sql_columns sql_value_columns(const struct sql_db *sql,
                                                   const struct sql_table *table)
{
    return (struct sql_columns){table->columns + 1, table->value_count, sql->driver->fit};
}

static inline bool sql_has_flags(const struct sql_table *table)
{
    return table->width > table->value_count + 1;
}
