/* Putting statements together, and sending them. */
#include "db/mariadb/mariadb.h"

#include "base/clock.h"

#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>

#define SCRIPT_BYTES_MAX (128 * KIB)

/* The library's callback has no context. */
static _Thread_local uint64_t wait_deadline_ns;

void mariadb_set_deadline(uint64_t deadline_ns)
{
    wait_deadline_ns = deadline_ns;
}

/* The library's own timeouts are for each read, so a trickle could keep a call going for ever. */
int mariadb_wait(my_socket socket, my_bool is_read, int timeout_ms)
{
    struct pollfd watch = {.fd = socket, .events = is_read ? POLLIN : POLLOUT};
    int ready = 0;

    (void)timeout_ms;
    for (uint64_t now_ns; ready == 0 && (now_ns = clock_monotonic_ns()) < wait_deadline_ns;) {
        ready = poll(&watch, 1, (int)((wait_deadline_ns - now_ns) / NS_PER_MS) + 1);
        ready = ready < 0 && errno == EINTR ? 0 : ready;
    }
    if (ready == 0)
        errno = ETIMEDOUT;
    return ready;
}

static void add_string(struct mariadb_db *mariadb, const char *opening, struct span bytes)
{
    struct text *text = &mariadb->statement;

    text_add(text, opening);

    char *end = text_reserve(text, 2 * bytes.length);

    if (end != NULL)
        text->length += mysql_real_escape_string(mariadb->handle, end, bytes.bytes, bytes.length);
    text_add(text, "'");
}

static void add_scalar(struct mariadb_db *mariadb, const struct sql_value *value)
{
    char digits[SQL_INTEGER_BYTES];

    if (value->type == SQL_INTEGER)
        text_add_span(&mariadb->statement, sql_spell_integer(value->integer, digits));
    else if (value->type == SQL_NUMBER)
        text_add_span(&mariadb->statement, value->bytes);
    else if (value->type == SQL_NULL)
        text_add(&mariadb->statement, "NULL");
    else
        add_string(mariadb, value->type == SQL_BLOB ? "_binary'" : "'", value->bytes);
}

void mariadb_add_value(struct mariadb_db *mariadb, const struct sql_value *value)
{
    if (value->type != SQL_LIST) {
        add_scalar(mariadb, value);
        return;
    }
    for (size_t i = 0; i < value->list.count; i++) {
        text_add(&mariadb->statement, i > 0 ? "," : "");
        add_scalar(mariadb, value->list.first + i * value->list.stride);
    }
}

void mariadb_add_text(struct mariadb_db *mariadb, const char *text, const struct sql_value *values)
{
    struct scanner scanner = scan_start(text, SYNTAX_MARIADB);

    for (struct token token; values != NULL && (token = scan_next(&scanner)).kind != TOKEN_END;) {
        if (token.kind != TOKEN_PARAMETER)
            continue;
        text_add_span(&mariadb->statement, (struct span){text, (size_t)(token.text.bytes - text)});
        mariadb_add_value(mariadb, &values[token.number - 1]);
        text = scanner.next;
    }
    text_add(&mariadb->statement, text);
}

/* Returns false if memory ran out. */
static bool visit_rows(MYSQL_RES *result, const struct sql_call *call)
{
    size_t width = mysql_num_fields(result);
    struct sql_value *cells = calloc(width, sizeof(*cells));

    if (cells == NULL)
        return false;
    for (MYSQL_ROW row; (row = mysql_fetch_row(result)) != NULL;) {
        const unsigned long *lengths = mysql_fetch_lengths(result);

        for (size_t i = 0; i < width; i++)
            cells[i] =
                sql_bytes(row[i] != NULL ? SQL_BLOB : SQL_NULL, (struct span){row[i], lengths[i]});
        if (call != NULL && call->visit != NULL)
            call->visit(call->context, cells);
    }
    free(cells);
    return true;
}

/* `call` is NULL for a statement that waited. */
static int take_result(struct mariadb_db *mariadb, enum sql_blame blame,
                       const struct sql_call *call)
{
    if (mysql_field_count(mariadb->handle) == 0) {
        if (call != NULL && call->matched != NULL)
            *call->matched = mysql_affected_rows(mariadb->handle);
        return 0;
    }

    MYSQL_RES *result = mysql_use_result(mariadb->handle);
    int status = result == NULL || visit_rows(result, call) ? 0 : sql_fail_memory(&mariadb->sql);

    if (status == 0 && (result == NULL || mysql_errno(mariadb->handle) != 0))
        status = mariadb_fail(mariadb, blame);
    mysql_free_result(result);
    return status;
}

static void drop_script(struct mariadb_db *mariadb)
{
    text_clear(&mariadb->script);
    text_clear(&mariadb->blames);
}

/* `last` is the call of its last statement, unless that waited. */
static int send_script(struct mariadb_db *mariadb, const struct sql_call *last)
{
    const struct text *script = &mariadb->script;
    int status = 0;

    if (mariadb->is_broken)
        status = error_set(mariadb->sql.error, -DB_AWAY, "the connection has been lost");
    else if (script->has_failed || mariadb->blames.has_failed)
        status = sql_fail_memory(&mariadb->sql);
    mariadb_set_deadline(mariadb->sql.deadline_ns);
    for (size_t i = 0; status == 0 && i < mariadb->blames.length; i++) {
        enum sql_blame blame = (enum sql_blame)mariadb->blames.bytes[i];
        int result = i == 0 ? mysql_real_query(mariadb->handle, script->bytes, script->length)
                            : mysql_next_result(mariadb->handle);

        status = result != 0
                     ? mariadb_fail(mariadb, blame)
                     : take_result(mariadb, blame, i + 1 == mariadb->blames.length ? last : NULL);
    }
    mariadb->is_broken |= status == DB_AWAY || status == -ENOMEM;
    drop_script(mariadb);
    return status;
}

int mariadb_flush(struct sql_db *sql)
{
    return send_script(mariadb_of(sql), NULL);
}

int mariadb_submit(struct mariadb_db *mariadb, const struct sql_call *call)
{
    struct text *statement = &mariadb->statement;
    int status = 0;

    if (statement->has_failed)
        status = sql_fail_memory(&mariadb->sql);
    else if (statement->length > mariadb->packet_bytes_max)
        status = error_set(mariadb->sql.error, call->blame != BLAME_NOBODY ? -DB_REFUSED : EMSGSIZE,
                           "a statement of %zu bytes is too long; raise the server's "
                           "max_allowed_packet",
                           statement->length);
    else if (mariadb->script.length + statement->length >= SCRIPT_BYTES_MAX)
        status = send_script(mariadb, NULL);
    if (status == 0) {
        text_add(&mariadb->script, mariadb->script.length > 0 ? ";" : "");
        text_add_span(&mariadb->script, text_span(statement));
        text_add_span(&mariadb->blames, (struct span){&(char){(char)call->blame}, 1});
    }
    text_clear(statement);
    return status != 0 || call->may_wait ? status : send_script(mariadb, call);
}

int mariadb_prepare(struct sql_db *sql, const char *text, enum sql_blame blame,
                    struct sql_prepared *prepared)
{
    struct sql_call call = {.text = "PREPARE weir_?1 FROM ?2",
                            SQL_VALUES(sql_integer(prepared->id), sql_string(text)),
                            .blame = blame};

    mariadb_add_text(mariadb_of(sql), call.text, call.values);
    return mariadb_submit(mariadb_of(sql), &call);
}

/* MySQL binds only variables. */
static int set_variables(struct mariadb_db *mariadb, const struct sql_prepared *prepared,
                         const struct sql_call *call)
{
    for (uint32_t i = 0; i < prepared->slot_count; i++) {
        text_print(&mariadb->statement, "%s @weir_%" PRIu32 " = ", i == 0 ? "SET" : ",", i);
        mariadb_add_value(mariadb, &call->values[prepared->slots[i]]);
    }
    return mariadb_submit(mariadb, &(struct sql_call){.blame = call->blame, .may_wait = true});
}

static int run_declared(struct mariadb_db *mariadb, const struct sql_call *call)
{
    const struct sql_prepared *prepared = NULL;
    int status = sql_prepare(&mariadb->sql, call->text, call->blame, &prepared);

    if (status == 0 && mariadb->is_mysql && prepared->slot_count > 0)
        status = set_variables(mariadb, prepared, call);
    if (status != 0)
        return status;
    mariadb_add_text(mariadb, "EXECUTE weir_?1", (struct sql_value[]){sql_integer(prepared->id)});
    for (uint32_t i = 0; i < prepared->slot_count; i++) {
        text_add(&mariadb->statement, i == 0 ? " USING " : ",");
        if (mariadb->is_mysql)
            text_print(&mariadb->statement, "@weir_%" PRIu32, i);
        else
            mariadb_add_value(mariadb, &call->values[prepared->slots[i]]);
    }
    return mariadb_submit(mariadb, call);
}

int mariadb_run(struct sql_db *sql, const struct sql_call *call)
{
    if (call->blame == BLAME_STATEMENT)
        return run_declared(mariadb_of(sql), call);
    mariadb_add_text(mariadb_of(sql), call->text, call->values);
    return mariadb_submit(mariadb_of(sql), call);
}

static int run_later(struct sql_db *sql, const char *text)
{
    struct sql_call call = {
        .text = text, SQL_VALUES(sql_integer(sql_timeout_seconds(sql))), .may_wait = true};

    return mariadb_run(sql, &call);
}

/*
 * The server ends a connection that is silent for wait_timeout, and so frees the lane of a node
 * that has vanished. MySQL has no limit that holds only within transactions.
 */
int mariadb_step(struct sql_db *sql, enum sql_step step)
{
    static const char *const texts[][3] = {
        [STEP_BEGIN] = {"SET wait_timeout = ?1", "START TRANSACTION"},
        [STEP_SNAPSHOT] = {"SET wait_timeout = ?1",
                           "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ",
                           "START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY"},
        [STEP_COMMIT] = {"COMMIT", "SET wait_timeout = DEFAULT"},
        [STEP_ROLLBACK] = {"ROLLBACK", "SET wait_timeout = DEFAULT"},
    };
    int status = 0;

    if (step == STEP_ROLLBACK)
        drop_script(mariadb_of(sql));
    for (size_t i = 0; status == 0 && i < ARRAY_LENGTH(texts[0]) && texts[step][i] != NULL; i++)
        status = run_later(sql, texts[step][i]);
    if (status == 0 && (step == STEP_COMMIT || step == STEP_ROLLBACK))
        status = mariadb_flush(sql);
    mariadb_of(sql)->is_broken |= step == STEP_ROLLBACK && status != 0;
    return status;
}
