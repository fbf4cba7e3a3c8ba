/* A connection's life, its deadlines, and the bounds of its transactions. */
#include "db/sql/private.h"

#include "base/clock.h"

#include <inttypes.h>

#define CONNECT_SECONDS_MAX 4
/* How long what is known of a server's schema is trusted. */
#define SCHEMA_LIFE_NS (5 * NS_PER_S)

struct sql_db *sql_enter(struct db *db, struct error *error)
{
    struct sql_db *sql = CONTAINER_OF(db, struct sql_db, db);

    sql->error = error;
    sql->deadline_ns = clock_monotonic_ns() + sql->request.config->timeout;
    return sql;
}

int sql_time_left_ms(const struct sql_db *sql)
{
    uint64_t now_ns = clock_monotonic_ns();

    return now_ns < sql->deadline_ns ? (int)((sql->deadline_ns - now_ns) / NS_PER_MS) + 1 : 0;
}

unsigned sql_connect_seconds(const struct sql_db *sql)
{
    return (unsigned)min_u64(sql->request.config->timeout / NS_PER_S, CONNECT_SECONDS_MAX);
}

void sql_limit_to_connecting(struct sql_db *sql)
{
    sql->deadline_ns = clock_monotonic_ns() + sql_connect_seconds(sql) * NS_PER_S;
}

uint64_t sql_timeout_seconds(const struct sql_db *sql)
{
    return (sql->request.config->timeout + NS_PER_S - 1) / NS_PER_S;
}

enum tls_mode sql_tls_mode(const struct database_config *config)
{
    return config->tls == TLS_AUTO && config->tls_ca[0] != '\0' ? TLS_VERIFY : config->tls;
}

int sql_fail_late(struct sql_db *sql)
{
    return error_set(sql->error, -DB_AWAY, "the database did not answer in time");
}

int sql_fail_ignored(struct sql_db *sql)
{
    return error_set(sql->error, -DB_REFUSED, "a trigger ignored the write");
}

int sql_run_text(struct sql_db *sql, struct text *text, struct sql_call call)
{
    call.text = text->bytes;

    int status = text->has_failed ? sql_fail_memory(sql) : sql->driver->run(sql, &call);

    text_free(text);
    return status;
}

static void take_integer(void *context, const struct sql_value *cells)
{
    *(int64_t *)context = sql_cell_integer(cells[0]);
}

int sql_select_integer(struct sql_db *sql, struct sql_call call, int64_t *number)
{
    call.visit = take_integer;
    call.context = number;
    return sql->driver->run(sql, &call);
}

int sql_refresh(struct sql_db *sql)
{
    const struct sql_driver *driver = sql->driver;
    uint64_t version = 1 + clock_monotonic_ns() / SCHEMA_LIFE_NS;

    if (sql->is_in_transaction)
        return 0;

    int status =
        driver->read_schema_version != NULL ? driver->read_schema_version(sql, &version) : 0;

    if (status != 0 || version == sql->schema_version)
        return status;
    sql->schema_version = version;
    sql_forget_tables(sql);
    sql_forget_prepared(sql);
    return driver->forget != NULL ? driver->run(sql, &(struct sql_call){.text = driver->forget})
                                  : 0;
}

/* SQLite's schema is asked for within the transaction, where it cannot change. */
int sql_start(struct sql_db *sql, enum sql_step step)
{
    int status = sql->db.is_embedded ? 0 : sql_refresh(sql);

    if (status == 0)
        status = sql->driver->step(sql, step);
    if (status == 0 && sql->db.is_embedded)
        status = sql_refresh(sql);
    sql->is_in_transaction = true;
    sql->transaction_count++;
    return status;
}

static void rollback(struct db *db)
{
    struct error ignored;
    struct sql_db *sql = sql_enter(db, &ignored);

    sql->driver->step(sql, STEP_ROLLBACK);
    sql->is_in_transaction = false;
    sql->error = NULL;
}

int sql_finish(struct sql_db *sql, int status)
{
    if (status == 0)
        status = sql->driver->step(sql, STEP_COMMIT);
    if (status != 0 && status != DB_AWAY) {
        struct error *error = sql->error;

        rollback(&sql->db);
        sql->error = error;
    }
    sql->is_in_transaction = false;
    return status;
}

static int begin_snapshot(struct db *db, struct error *error)
{
    return sql_start(sql_enter(db, error), STEP_SNAPSHOT);
}

static int end_snapshot(struct db *db, struct error *error)
{
    return sql_finish(sql_enter(db, error), 0);
}

static void close_connection(struct db *db)
{
    struct error ignored;
    struct sql_db *sql = sql_enter(db, &ignored);

    sql_forget_tables(sql);
    sql_forget_prepared(sql);
    sql_forget_checked(sql);
    sql->driver->close(sql);
}

static const struct db_operations operations = {
    .check_table = sql_check_table,
    .check_statement = sql_check_statement,
    .is_linked = sql_is_linked,
    .fence = sql_fence,
    .begin = sql_begin,
    .apply = sql_apply,
    .add_entries = sql_add_entries,
    .remove_entries = sql_remove_entries,
    .commit = sql_commit,
    .rollback = rollback,
    .begin_snapshot = begin_snapshot,
    .end_snapshot = end_snapshot,
    .read = sql_read,
    .read_progress = sql_read_progress,
    .read_entries = sql_read_entries,
    .close = close_connection,
};

void sql_start_opening(struct sql_db *sql, const struct sql_driver *driver,
                       const struct db_request *request, struct error *error)
{
    sql->db = (struct db){
        .operations = &operations, .location = sql->location, .lanes_max = DB_LANES_MAX};
    sql->driver = driver;
    sql->request = *request;
    snprintf(sql->journal, sizeof(sql->journal), "%016" PRIx64, request->journal_id);
    sql_enter(&sql->db, error);
}

int sql_finish_opening(struct sql_db *sql, int status, struct db **db)
{
    if (status == 0)
        status = sql_open_own_tables(sql_enter(&sql->db, sql->error));
    if (status == 0)
        *db = &sql->db;
    else
        close_connection(&sql->db);
    return status;
}
