#include "sql.h"

#include "loadgen/spell.h"

#include <errmsg.h>
#include <mysql.h>
#include <mysqld_error.h>
#include <stdlib.h>

#define PREPARED_MAX 256
#define PARAMETERS_MAX 48
#define COLUMNS_MAX 32
#define TEXT_BYTES_MAX 4096

struct prepared {
    const char *text;
    size_t argument_count;
    bool locks;

    MYSQL_STMT *statement;
    size_t parameter_count;
    uint8_t argument_of[PARAMETERS_MAX];
};

struct sql {
    const struct sql_address *address;
    unsigned timeout_s;
    struct error *error;
    MYSQL *connection;
    bool has_locks;
    size_t prepared_count;
    struct prepared prepared[PREPARED_MAX];
    int64_t row[SQL_ROW_BYTES_MAX / sizeof(int64_t)];
};

struct sql *sql_create(const struct sql_address *address, unsigned timeout_s, struct error *error)
{
    struct sql *sql = malloc(sizeof(*sql));

    ASSERT(sql != NULL);
    *sql = (struct sql){.address = address, .timeout_s = timeout_s, .error = error};
    return sql;
}

static void disconnect(struct sql *sql)
{
    /* This first, so that closing the statements says nothing to the server. */
    mysql_close(sql->connection);
    while (sql->prepared_count > 0)
        mysql_stmt_close(sql->prepared[--sql->prepared_count].statement);
    sql->connection = NULL;
    sql->has_locks = false;
}

void sql_destroy(struct sql *sql)
{
    disconnect(sql);
    free(sql);
}

/* Whatever is wrong, a new connection starts without a transaction and without unread rows. */
static weir_status fail(struct sql *sql, unsigned code, const char *message)
{
    bool is_broken = code >= CR_MIN_ERROR && code <= CR_MAX_ERROR;

    error_format(sql->error, "MariaDB: %s", message);
    if (code == ER_LOCK_DEADLOCK || code == ER_LOCK_WAIT_TIMEOUT)
        return WEIR_ABORTED;
    disconnect(sql);
    return is_broken ? WEIR_UNREACHABLE : WEIR_SERVER_ERROR;
}

static weir_status fail_on_connection(struct sql *sql)
{
    return fail(sql, mysql_errno(sql->connection), mysql_error(sql->connection));
}

static weir_status fail_on_statement(struct sql *sql, MYSQL_STMT *statement)
{
    return fail(sql, mysql_stmt_errno(statement), mysql_stmt_error(statement));
}

static weir_status connect_if_needed(struct sql *sql)
{
    const struct sql_address *address = sql->address;

    if (sql->connection != NULL)
        return WEIR_OK;
    sql->connection = mysql_init(NULL);
    ASSERT(sql->connection != NULL);
    mysql_options(sql->connection, MYSQL_OPT_CONNECT_TIMEOUT, &sql->timeout_s);
    mysql_options(sql->connection, MYSQL_OPT_READ_TIMEOUT, &sql->timeout_s);
    /* A byte for each character, so that a column's length is its size in a row. */
    mysql_options(sql->connection, MYSQL_SET_CHARSET_NAME, "latin1");
    mysql_options(sql->connection, MYSQL_INIT_COMMAND,
                  "SET autocommit = 0, tx_isolation = 'READ-COMMITTED'");
    if (mysql_real_connect(sql->connection, address->host, address->user,
                           *address->password != '\0' ? address->password : NULL, address->database,
                           address->port, NULL, 0) == NULL)
        return fail_on_connection(sql);
    return WEIR_OK;
}

/* MariaDB knows only bare question marks. Returns the end of the text that it wrote. */
static char *translate(struct prepared *prepared, char *out)
{
    struct span text = {prepared->text, strlen(prepared->text)};
    uint64_t first;

    ASSERT(text.length + 2 * PARAMETERS_MAX < TEXT_BYTES_MAX);
    while (text.length > 0) {
        if (!prepared->locks && take(&text, SPAN("FOR UPDATE")))
            continue;
        *out++ = *text.bytes;
        text = skip(text, 1);
        if (out[-1] != '?' || !take_number(&text, &first))
            continue;

        size_t last = take(&text, SPAN("...")) ? prepared->argument_count : first;

        for (size_t number = first; number <= last; number++) {
            ASSERT(prepared->parameter_count < PARAMETERS_MAX && last <= prepared->argument_count);
            prepared->argument_of[prepared->parameter_count++] = (uint8_t)(number - 1);
            out = put(out, number < last ? SPAN(",?") : SPAN(""));
        }
    }
    return out;
}

static weir_status bind_row(struct sql *sql, MYSQL_STMT *statement, size_t row_bytes)
{
    const MYSQL_FIELD *fields = mariadb_stmt_fetch_fields(statement);
    MYSQL_BIND columns[COLUMNS_MAX] = {0};
    size_t at = 0;

    ASSERT(mysql_stmt_field_count(statement) <= COLUMNS_MAX && row_bytes <= sizeof(sql->row));
    for (unsigned i = 0; i < mysql_stmt_field_count(statement) && at <= row_bytes; i++) {
        bool is_number = IS_NUM(fields[i].type);

        columns[i].buffer_type = is_number ? MYSQL_TYPE_LONGLONG : MYSQL_TYPE_STRING;
        columns[i].buffer_length = is_number ? sizeof(int64_t) : round_up(fields[i].length + 1, 8);
        columns[i].buffer = (char *)sql->row + at;
        at += columns[i].buffer_length;
    }
    if (at != row_bytes)
        return fail(sql, 0, "a table's columns are not those of --print schema");
    return mysql_stmt_bind_result(statement, columns) == 0 ? WEIR_OK
                                                           : fail_on_statement(sql, statement);
}

static weir_status prepare(struct sql *sql, const struct sql_call *call, struct prepared **found)
{
    struct prepared *prepared = sql->prepared;
    char text[TEXT_BYTES_MAX];

    for (; prepared < sql->prepared + sql->prepared_count; prepared++) {
        if (prepared->text == call->text && prepared->argument_count == call->argument_count &&
            prepared->locks == call->locks) {
            *found = prepared;
            return WEIR_OK;
        }
    }
    ASSERT(sql->prepared_count++ < PREPARED_MAX);
    *found = prepared;
    *prepared = (struct prepared){
        .text = call->text,
        .argument_count = call->argument_count,
        .locks = call->locks,
        .statement = mysql_stmt_init(sql->connection),
    };
    ASSERT(prepared->statement != NULL);
    if (mysql_stmt_prepare(prepared->statement, text, (size_t)(translate(prepared, text) - text)))
        return fail(sql, CR_UNKNOWN_ERROR, mysql_stmt_error(prepared->statement));
    return call->visit != NULL ? bind_row(sql, prepared->statement, call->row_bytes) : WEIR_OK;
}

static MYSQL_BIND bind_argument(const weir_argument *argument)
{
    if (argument->type == WEIR_TYPE_INTEGER)
        return (MYSQL_BIND){.buffer_type = MYSQL_TYPE_LONGLONG,
                            .buffer = (void *)&argument->integer};
    ASSERT(argument->type == WEIR_TYPE_TEXT);
    return (MYSQL_BIND){.buffer_type = MYSQL_TYPE_STRING,
                        .buffer = (void *)argument->text,
                        .buffer_length = argument->length};
}

static weir_status visit_rows(struct sql *sql, MYSQL_STMT *statement, const struct sql_call *call)
{
    for (;;) {
        memset(sql->row, 0, call->row_bytes);

        int result = mysql_stmt_fetch(statement);

        if (result == MYSQL_NO_DATA)
            return WEIR_OK;
        if (result != 0)
            return fail_on_statement(sql, statement);
        call->visit(call->context, sql->row);
    }
}

weir_status sql_execute(struct sql *sql, const struct sql_call *call)
{
    MYSQL_BIND parameters[PARAMETERS_MAX];
    struct prepared *prepared = NULL;
    weir_status status = connect_if_needed(sql);

    if (status == WEIR_OK)
        status = prepare(sql, call, &prepared);
    if (status != WEIR_OK)
        return status;
    for (size_t i = 0; i < prepared->parameter_count; i++)
        parameters[i] = bind_argument(&call->arguments[prepared->argument_of[i]]);
    sql->has_locks |= call->locks;
    if (mysql_stmt_bind_param(prepared->statement, parameters) != 0 ||
        mysql_stmt_execute(prepared->statement) != 0)
        return fail_on_statement(sql, prepared->statement);
    return call->visit != NULL ? visit_rows(sql, prepared->statement, call) : WEIR_OK;
}

weir_status sql_run(struct sql *sql, const char *text)
{
    weir_status status = connect_if_needed(sql);

    if (status == WEIR_OK && mysql_query(sql->connection, text) != 0)
        return fail_on_connection(sql);
    return status;
}

weir_status sql_commit(struct sql *sql)
{
    if (!sql->has_locks)
        return WEIR_OK;
    sql->has_locks = false;
    return sql_run(sql, "COMMIT") == WEIR_OK ? WEIR_OK : WEIR_OUTCOME_UNKNOWN;
}

void sql_roll_back(struct sql *sql)
{
    if (sql->has_locks && mysql_rollback(sql->connection) != 0)
        disconnect(sql);
    sql->has_locks = false;
}
