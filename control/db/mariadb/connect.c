/* Connecting to MariaDB or MySQL, and setting the session up. */
#include "db/mariadb/mariadb.h"

#include "base/clock.h"
#include "base/url.h"
#include "db/password.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/un.h>

/* For what an entry has besides its value. */
#define ENTRY_SPARE_BYTES (192 * KIB)
#define PACKET_BYTES_MIN MIB

struct target {
    char user[SQL_NAME_BYTES];
    char host[SQL_NAME_BYTES];
    char database[SQL_NAME_BYTES];
    char socket[sizeof(((struct sockaddr_un *)NULL)->sun_path)];
    uint16_t port;
    enum tls_mode tls;
};

static void close_connection(struct sql_db *sql)
{
    struct mariadb_db *mariadb = mariadb_of(sql);

    mariadb_set_deadline(0);
    mysql_close(mariadb->handle);
    text_free(&mariadb->statement);
    text_free(&mariadb->script);
    text_free(&mariadb->blames);
    free(mariadb);
}

#define DRIVER(its_catalog)                                                                        \
    {                                                                                              \
        .syntax = SYNTAX_MARIADB, .catalog = &(its_catalog), .types = &mariadb_types,              \
        .lock_clause = " FOR UPDATE", .rows_max = MARIADB_ROWS_MAX,                                \
        .bytes_max = PACKET_BYTES_MIN / 4, .fit = sql_fit_typed, .run = mariadb_run,               \
        .flush = mariadb_flush, .step = mariadb_step, .prepare = mariadb_prepare, .release = free, \
        .write_match = mariadb_write_match, .write_changes = mariadb_write_changes,                \
        .put = mariadb_put, .erase = mariadb_erase, .can_encode = mariadb_can_encode,              \
        .check_statement = mariadb_check_engines, .close = close_connection,                       \
    }

static const struct sql_driver mariadb_driver = DRIVER(mariadb_catalog);
static const struct sql_driver mysql_driver = DRIVER(mariadb_mysql_catalog);

static int take_option(struct span name, struct span value, struct target *target,
                       struct error *error)
{
    static const char *const modes[] = {[TLS_AUTO] = "PREFERRED",
                                        [TLS_OFF] = "DISABLED",
                                        [TLS_REQUIRE] = "REQUIRED",
                                        [TLS_VERIFY] = "VERIFY_IDENTITY"};

    if (sql_equals(name, "socket"))
        return url_decode(value, target->socket, sizeof(target->socket), error);
    for (size_t i = 0; sql_equals(name, "ssl-mode") && i < ARRAY_LENGTH(modes); i++) {
        if (value.length == strlen(modes[i]) &&
            strncasecmp(value.bytes, modes[i], value.length) == 0) {
            target->tls = (enum tls_mode)i;
            return 0;
        }
    }
    return error_set(error, EINVAL,
                     "its url may only have the options socket=PATH and ssl-mode=DISABLED, "
                     "PREFERRED, REQUIRED or VERIFY_IDENTITY");
}

static int read_target(const struct database_config *config, struct target *target,
                       struct error *error)
{
    struct span host = SPAN("");
    struct span name;
    struct span value;
    struct url url;
    int status = url_split(config->url, &url, error);

    if (status == 0)
        status = url_split_host(url.hosts, &host, &target->port, error);
    if (status == 0)
        status = url_decode(host, target->host, sizeof(target->host), error);
    if (status == 0 && target->host[0] == '/')
        status = url_decode(host, target->socket, sizeof(target->socket), error);
    if (status == 0)
        status = url_decode(url.user, target->user, sizeof(target->user), error);
    if (status == 0)
        status = url_decode(url.database, target->database, sizeof(target->database), error);
    while (status == 0 && url_next_option(&url.query, &name, &value))
        status = take_option(name, value, target, error);
    if (status == 0 && target->database[0] == '\0')
        return error_set(error, EINVAL, "its url names no database; end it with /NAME");
    if (sql_tls_mode(config) != TLS_AUTO)
        target->tls = sql_tls_mode(config);
    return status;
}

static const char *unless_empty(const char *text)
{
    return text[0] != '\0' ? text : NULL;
}

static void set_options(struct mariadb_db *mariadb, const struct target *target, bool is_local)
{
    const struct database_config *config = mariadb->sql.request.config;
    MYSQL *handle = mariadb->handle;
    /* mariadb_wait() decides how long to wait. These only see to it that it is asked. */
    unsigned seconds = sql_connect_seconds(&mariadb->sql);

    mysql_optionsv(handle, MARIADB_OPT_IO_WAIT, mariadb_wait);
    mysql_optionsv(handle, MYSQL_OPT_CONNECT_TIMEOUT, &seconds);
    mysql_optionsv(handle, MYSQL_OPT_READ_TIMEOUT, &seconds);
    mysql_optionsv(handle, MYSQL_OPT_WRITE_TIMEOUT, &seconds);
    mysql_optionsv(handle, MYSQL_OPT_RECONNECT, &(my_bool){false});
    mysql_optionsv(handle, MYSQL_OPT_LOCAL_INFILE, &(unsigned){0});
    mysql_optionsv(handle, MYSQL_SET_CHARSET_NAME, "utf8mb4");
    mysql_optionsv(handle, MYSQL_OPT_PROTOCOL,
                   &(unsigned){is_local ? MYSQL_PROTOCOL_SOCKET : MYSQL_PROTOCOL_TCP});
    if (target->tls == TLS_OFF || (target->tls == TLS_AUTO && is_local))
        return;
    mysql_ssl_set(handle,
                  unless_empty(config->tls_key[0] != '\0' ? config->tls_key : config->tls_cert),
                  unless_empty(config->tls_cert),
                  target->tls == TLS_VERIFY ? unless_empty(config->tls_ca) : NULL, NULL, NULL);
    mysql_optionsv(handle, MYSQL_OPT_SSL_ENFORCE, &(my_bool){true});
    mysql_optionsv(handle, MYSQL_OPT_SSL_VERIFY_SERVER_CERT,
                   &(my_bool){(my_bool)(target->tls == TLS_VERIFY)});
}

static int connect_to(struct mariadb_db *mariadb, const struct target *target, const char *password)
{
    struct sql_db *sql = &mariadb->sql;
    bool is_local = target->socket[0] != '\0' || target->host[0] == '\0';

    mariadb->handle = mysql_init(NULL);
    if (mariadb->handle == NULL)
        return sql_fail_memory(sql);
    set_options(mariadb, target, is_local);
    sql_limit_to_connecting(sql);
    mariadb_set_deadline(sql->deadline_ns);
    if (mysql_real_connect(mariadb->handle, is_local ? "localhost" : target->host,
                           unless_empty(target->user), password, target->database, target->port,
                           unless_empty(target->socket),
                           CLIENT_FOUND_ROWS | CLIENT_MULTI_STATEMENTS) == NULL)
        return mariadb_fail(mariadb, BLAME_NOBODY);
    if (target->tls >= TLS_REQUIRE && mysql_get_ssl_cipher(mariadb->handle) == NULL)
        return error_set(sql->error, EACCES, "TLS is required, but the server does not offer it");

    /* Otherwise the TLS library would do its own waiting. */
    my_socket socket = mysql_get_socket(mariadb->handle);

    fcntl(socket, F_SETFL, fcntl(socket, F_GETFL) | O_NONBLOCK);
    mariadb->is_mysql = !mariadb_connection(mariadb->handle);
    sql->driver = mariadb->is_mysql ? &mysql_driver : &mariadb_driver;
    return 0;
}

static void take_settings(void *context, const struct sql_value *cells)
{
    static atomic_flag has_warned = ATOMIC_FLAG_INIT;
    struct mariadb_db *mariadb = context;
    struct sql_db *sql = &mariadb->sql;

    snprintf(sql->location, sizeof(sql->location), "%.*s", (int)cells[0].bytes.length,
             cells[0].bytes.bytes);
    /* The command takes a byte too. */
    mariadb->packet_bytes_max = (size_t)sql_cell_integer(cells[1]) - 2;
    if (sql->request.access != DB_READ && sql_cell_integer(cells[2]) == 0 &&
        !atomic_flag_test_and_set(&has_warned))
        log_warning("database \"%s\" can lose drained writes if its machine fails; set "
                    "innodb_flush_log_at_trx_commit = 1, and with a binary log sync_binlog = 1",
                    sql->request.config->name);
}

/* Whatever the server's defaults are, a value is never adjusted, and a query means what it says. */
static int set_up(struct mariadb_db *mariadb)
{
    struct sql_db *sql = &mariadb->sql;
    uint64_t patience_s = max_u64((sql->request.patience_ms + 999) / 1000, 1);
    struct sql_call calls[] = {
        {.text = "SET NAMES utf8mb4"},
        {.text = "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED"},
        {.text = "SET sql_mode = 'STRICT_ALL_TABLES,ERROR_FOR_DIVISION_BY_ZERO,"
                 "NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION', autocommit = 1, "
                 "completion_type = 0, foreign_key_checks = 1, unique_checks = 1, "
                 "sql_safe_updates = 0, sql_select_limit = 18446744073709551615, "
                 "innodb_lock_wait_timeout = ?1, lock_wait_timeout = ?1",
         SQL_VALUES(sql_integer(patience_s))},
        {.text = mariadb->is_mysql ? "SET max_execution_time = ?1 * 1000"
                                   : "SET max_statement_time = ?1",
         SQL_VALUES(sql_integer(sql_timeout_seconds(sql)))},
        {.text = "SELECT CONCAT_WS(':', @@hostname, @@port, @@datadir, DATABASE()), "
                 "@@max_allowed_packet, @@innodb_flush_log_at_trx_commit IN (1, 3) AND "
                 "(NOT @@log_bin OR @@sync_binlog = 1)",
         .visit = take_settings,
         .context = mariadb},
    };
    int status = 0;

    mariadb->packet_bytes_max = PACKET_BYTES_MIN;
    for (size_t i = 0; status == 0 && i < ARRAY_LENGTH(calls); i++) {
        calls[i].may_wait = calls[i].visit == NULL;
        status = mariadb_run(sql, &calls[i]);
    }
    if (status == 0 && mariadb->packet_bytes_max + 2 < PACKET_BYTES_MIN)
        return error_set(sql->error, EINVAL, "the server's max_allowed_packet must be at least 1M");
    /* Escaping may double a value. */
    sql->db.value_bytes_max = (mariadb->packet_bytes_max - ENTRY_SPARE_BYTES) / 2;
    return status;
}

static void start_library(void)
{
    mysql_library_init(0, NULL, NULL);
}

int mariadb_open(const struct db_request *request, struct db **db, struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    struct mariadb_db *mariadb = calloc(1, sizeof(*mariadb));
    struct target target = {0};
    struct password password;

    if (mariadb == NULL)
        return error_from_errno(error, "cannot connect");
    pthread_once(&once, start_library);
    sql_start_opening(&mariadb->sql, &mariadb_driver, request, error);

    int status = read_target(request->config, &target, error);

    if (status == 0)
        status = password_read(request->config, &password, error);
    if (status == 0)
        status = connect_to(mariadb, &target, password.text);
    password_forget(&password);
    return sql_finish_opening(&mariadb->sql, status == 0 ? set_up(mariadb) : status, db);
}
