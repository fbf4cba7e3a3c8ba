/* SQL of the test's own, for the rig's database. */
#pragma once

#include "db/sql/private.h"
#include "unit/database_rig.h"

#include <sqlite3.h>

#define TABLE KEYSPACE("t", COLUMNS)
#define ONLY_IF(condition) \
    if (!(condition))      \
    return

/* The one for this database. */
static inline const char *pick(const char *sqlite, const char *mariadb, const char *postgres)
{
    return rig_is("sqlite") ? sqlite : rig_is("postgres") ? postgres : mariadb;
}

static inline int note_sqlite_row(void *context, int count, char **cells, char **names)
{
    (void)count;
    (void)names;
    text_print(context, "%s ", cells[0] != NULL ? cells[0] : "");
    return 0;
}

static inline void note_server_row(void *context, const struct sql_value *cells)
{
    text_print(context, "%.*s ", (int)cells->bytes.length, cells->bytes.bytes);
}

static inline void run_on_sqlite(const char *statements, struct text *rows)
{
    sqlite3 *handle = NULL;

    require(sqlite3_open(strchr(rig.url, ':') + 1, &handle) == SQLITE_OK);
    if (sqlite3_exec(handle, statements, note_sqlite_row, rows, NULL) != SQLITE_OK)
        fail_msg("%s: %s", statements, sqlite3_errmsg(handle));
    sqlite3_close(handle);
}

static inline void run_on_server(char *statements, struct text *rows)
{
    static struct database_config config = {.name = "main",
                                            .url = rig.url,
                                            .password_file = "",
                                            .password_env = "",
                                            .tls_ca = "",
                                            .tls_cert = "",
                                            .tls_key = "",
                                            .timeout = UINT64_C(60000000000)};
    static struct db *db;

    if (db == NULL)
        OK(db_open(&(struct db_request){&config, .patience_ms = 60000}, &db, &rig.error));

    struct sql_db *sql = CONTAINER_OF(db, struct sql_db, db);

    for (const char *line; (line = strsep(&statements, "\n")) != NULL;) {
        struct sql_call call = {.text = line, .visit = note_server_row, .context = rows};

        if (line[0] != '\0' && sql->driver->run(sql_enter(db, &rig.error), &call) != 0)
            fail_msg("%s: %s", line, rig.error.text);
    }
}

/* Runs a statement from each line. Gives the first cell of each row, and a space after it. */
static inline const char *sql(const char *format, ...) PRINTF_LIKE(1, 2);
static inline const char *sql(const char *format, ...)
{
    static struct text rows;
    char statements[2048];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(statements, sizeof(statements), format, arguments);
    va_end(arguments);
    text_clear(&rows);
    if (rig_is("sqlite"))
        run_on_sqlite(statements, &rows);
    else
        run_on_server(statements, &rows);
    return text_span(&rows).bytes;
}

/* As against MariaDB, which has the same scheme. */
static inline bool is_oracle_mysql(void)
{
    return rig_is("mysql") && strstr(sql("SELECT VERSION()"), "MariaDB") == NULL;
}

/* Makes the table t anew. Other tables that tests make are called u. */
static inline void make_table(const char *columns)
{
    rig_close();
    sql("DROP TABLE IF EXISTS u;\nDROP TABLE IF EXISTS t;\nCREATE TABLE t (%s)", columns);
}

/* Stops a row whose v is 'bad', before it is inserted or updated. */
static inline void add_triggers(const char *action)
{
    if (rig_is("postgres")) {
        sql("CREATE OR REPLACE FUNCTION picky() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN IF NEW.v = 'bad' THEN %s; END IF; RETURN NEW; END $$\n"
            "CREATE TRIGGER picky BEFORE INSERT OR UPDATE ON t FOR EACH ROW EXECUTE FUNCTION "
            "picky()",
            action);
        return;
    }
    for (int i = 0; i < 2; i++)
        sql("CREATE TRIGGER picky%d BEFORE %s ON t FOR EACH ROW %s %s; END %s", i,
            i == 0 ? "INSERT" : "UPDATE",
            pick("WHEN new.v = 'bad' BEGIN SELECT", "IF new.v = 'bad' THEN", ""), action,
            pick("", "IF", ""));
}

static inline bool is_linked(void)
{
    bool answer = false;

    OK(CALL(rig.db, is_linked, rig.config->keyspaces, &answer));
    return answer;
}

/* Puts two loose rows, so that a driver's bulk form is used. */
static inline int put_pair(struct span key, struct span value, struct span other_key)
{
    return COMMIT({.keyspace = rig.config->keyspaces, key, value, .is_loose = true},
                  {.keyspace = rig.config->keyspaces, other_key, value, .is_loose = true});
}
