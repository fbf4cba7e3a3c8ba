/* Connecting to PostgreSQL, and setting the session up. */
#include "db/postgres/postgres.h"

#include "base/clock.h"
#include "base/url.h"
#include "db/password.h"

#include <stdlib.h>

#define ROWS_MAX 4096
/* A bytea is read as hex, and the server's limit on a message is 1G. */
#define VALUE_BYTES_MAX (256 * MIB)
#define SETTINGS_MAX 16
/* libpq before 16 has no way to ask for the system's authorities. */
#define SYSTEM_AUTHORITIES "/etc/ssl/certs/ca-certificates.crt"

/* For PQconnectdbParams(), where a later one wins and an empty one does not count. */
struct settings {
    const char *names[SETTINGS_MAX];
    const char *values[SETTINGS_MAX];
    size_t count;
};

static void close_connection(struct sql_db *sql)
{
    struct postgres_db *postgres = postgres_of(sql);

    PQfinish(postgres->handle);
    text_free(&postgres->parameters);
    text_free(&postgres->waiting);
    free(postgres);
}

static const struct sql_driver driver = {
    .syntax = SYNTAX_POSTGRES,
    .catalog = &postgres_catalog,
    .types = &postgres_types,
    .lock_clause = " FOR UPDATE",
    /* The server's limit on idle transactions does not hold in the middle of a pipeline. */
    .evict = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = session_user "
             "AND datname = current_database() AND wait_event_type = 'Client' "
             "AND application_name = current_setting('application_name') "
             "AND state_change < now() - current_setting('statement_timeout')::interval AND pid IN "
             "(SELECT pid FROM pg_locks WHERE relation = 'weir_progress'::regclass)",
    .forget = "DEALLOCATE ALL",
    .guards_types = true,
    .rows_max = ROWS_MAX,
    .bytes_max = 4 * MIB,
    .fit = sql_fit_typed,
    .run = postgres_run,
    .flush = postgres_flush,
    .step = postgres_step,
    .prepare = postgres_prepare,
    .release = free,
    .write_match = postgres_write_match,
    .write_changes = postgres_write_changes,
    .put = postgres_put,
    .erase = postgres_erase,
    .close = close_connection,
};

static void set(struct settings *settings, const char *name, const char *value)
{
    ASSERT(settings->count + 1 < SETTINGS_MAX);
    settings->names[settings->count] = name;
    settings->values[settings->count++] = value;
}

static void set_tls(struct settings *settings, const struct database_config *config)
{
    static const char *const modes[] = {[TLS_AUTO] = "",
                                        [TLS_OFF] = "disable",
                                        [TLS_REQUIRE] = "require",
                                        [TLS_VERIFY] = "verify-full"};
    enum tls_mode mode = sql_tls_mode(config);

    set(settings, "sslmode", modes[mode]);
    set(settings, "gssencmode", mode >= TLS_REQUIRE ? "disable" : "");
    set(settings, "sslrootcert", mode == TLS_VERIFY ? config->tls_ca : "");
    set(settings, "sslcert", config->tls_cert);
    set(settings, "sslkey", config->tls_key[0] != '\0' ? config->tls_key : config->tls_cert);
}

/* libpq's own complaints would quote the URL, with its password. */
static int check_url(const char *text, struct error *error)
{
    struct url url;
    int status = url_split(text, &url, error);

    if (status != 0)
        return status;

    PQconninfoOption *options =
        strncmp(text, "postgres", 8) == 0 ? PQconninfoParse(text, NULL) : NULL;

    if (options == NULL)
        return error_set(error, EINVAL,
                         "libpq cannot read its url; check the names of its options, and that "
                         "special characters are percent-encoded");
    PQconninfoFree(options);
    return 0;
}

static void ignore_notice(void *context, const char *message)
{
    (void)context;
    (void)message;
}

static int connect_to(struct postgres_db *postgres, const char *password)
{
    const struct database_config *config = postgres->sql.request.config;
    struct settings settings = {0};
    char seconds[SQL_INTEGER_BYTES];

    snprintf(seconds, sizeof(seconds), "%u", sql_connect_seconds(&postgres->sql));
    /* A standby's rows may be stale. */
    set(&settings, "target_session_attrs", "primary");
    set(&settings, "fallback_application_name", "weir");
    set(&settings, "sslrootcert", config->tls == TLS_VERIFY ? SYSTEM_AUTHORITIES : "");
    set(&settings, "dbname", config->url);
    set(&settings, "password", password);
    set(&settings, "connect_timeout", seconds);
    set(&settings, "client_encoding", "UTF8");
    set_tls(&settings, config);
    postgres->handle = PQconnectdbParams(settings.names, settings.values, true);
    if (postgres->handle == NULL)
        return sql_fail_memory(&postgres->sql);
    if (PQstatus(postgres->handle) != CONNECTION_OK)
        return postgres_fail_to_connect(postgres);
    if (sql_tls_mode(config) >= TLS_REQUIRE && !PQsslInUse(postgres->handle))
        return error_set(postgres->sql.error, EACCES,
                         "TLS is required, but PostgreSQL has none on a Unix socket");
    PQsetNoticeProcessor(postgres->handle, ignore_notice, NULL);
    if (PQsetnonblocking(postgres->handle, true) != 0 || !PQenterPipelineMode(postgres->handle))
        return postgres_fail_lost(postgres);
    return 0;
}

/* Otherwise a key with a character that the database lacks would fail a whole batch of reads. */
static int check_encoding(struct postgres_db *postgres)
{
    const char *encoding = PQparameterStatus(postgres->handle, "server_encoding");

    if (encoding == NULL || strcmp(encoding, "UTF8") == 0 || strcmp(encoding, "SQL_ASCII") == 0)
        return 0;
    return error_set(postgres->sql.error, EINVAL, "its encoding is %s, and Weir needs UTF8",
                     encoding);
}

static void take_location(void *context, const struct sql_value *cells)
{
    struct sql_db *sql = context;

    snprintf(sql->location, sizeof(sql->location), "%.*s", (int)cells->bytes.length,
             cells->bytes.bytes);
}

static int set_up(struct sql_db *sql)
{
    struct sql_call settings = {
        .text =
            "SELECT set_config(name, value, false) FROM (VALUES "
            "('statement_timeout', ?1), ('idle_in_transaction_session_timeout', ?1), "
            "('tcp_user_timeout', ?1), ('lock_timeout', ?2), "
            "('client_connection_check_interval', '1s'), "
            "('default_transaction_isolation', 'read committed'), "
            "('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on')), "
            "('standard_conforming_strings', 'on'), ('extra_float_digits', '3'), "
            "('datestyle', 'ISO'), ('jit', 'off')) AS wanted (name, value) "
            "WHERE current_setting(name, true) IS NOT NULL",
        SQL_VALUES(sql_integer(sql->request.config->timeout / NS_PER_MS),
                   sql_integer(max_u64(sql->request.patience_ms, 1))),
        .may_wait = true,
    };
    struct sql_call location = {
        .text = "SELECT concat_ws(':', extract(epoch FROM pg_postmaster_start_time()), "
                "current_database(), current_schema())",
        .visit = take_location,
        .context = sql,
    };
    int status = postgres_run(sql, &settings);

    sql->db.value_bytes_max = VALUE_BYTES_MAX;
    return status == 0 ? postgres_run(sql, &location) : status;
}

int postgres_open(const struct db_request *request, struct db **db, struct error *error)
{
    struct postgres_db *postgres = calloc(1, sizeof(*postgres));
    struct password password;

    if (postgres == NULL)
        return error_from_errno(error, "cannot connect");
    sql_start_opening(&postgres->sql, &driver, request, error);

    int status = check_url(request->config->url, error);

    if (status == 0)
        status = password_read(request->config, &password, error);
    if (status == 0)
        status = connect_to(postgres, password.text);
    password_forget(&password);
    if (status == 0)
        status = check_encoding(postgres);
    if (status == 0) {
        sql_limit_to_connecting(&postgres->sql);
        status = set_up(&postgres->sql);
    }
    return sql_finish_opening(&postgres->sql, status, db);
}
