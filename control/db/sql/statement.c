/* Prepared statements, and the declared ones among them. */
#include "db/sql/private.h"

#include <search.h>
#include <stdlib.h>

#define ARGUMENTS_ON_STACK 32

static int compare_texts(const void *a, const void *b)
{
    return strcmp(((const struct sql_prepared *)a)->text, ((const struct sql_prepared *)b)->text);
}

/* PostgreSQL's parameters may be used twice but have no gaps, and MariaDB's have no numbers. */
static void add_parameter(enum sql_syntax syntax, struct token token, struct sql_prepared *prepared,
                          struct text *text)
{
    uint32_t slot = syntax == SYNTAX_POSTGRES ? 0 : prepared->slot_count;

    while (slot < prepared->slot_count && prepared->slots[slot] != token.number - 1)
        slot++;
    if (slot == prepared->slot_count)
        prepared->slots[prepared->slot_count++] = (uint16_t)(token.number - 1);
    if (syntax == SYNTAX_POSTGRES)
        text_print(text, " $%u ", slot + 1);
    else if (syntax == SYNTAX_MARIADB)
        text_add(text, "? ");
    else
        text_print(text, "?%.*s", (int)token.text.length - 1, token.text.bytes + 1);
}

/* Puts the database's own parameters into a text. The result and its text are one allocation. */
static struct sql_prepared *translate(enum sql_syntax syntax, const char *given, struct text *text)
{
    size_t length = strlen(given);
    struct sql_prepared *prepared =
        calloc(1, sizeof(*prepared) + length * sizeof(uint16_t) + length + 1);
    struct scanner scanner = scan_start(given, syntax);

    if (prepared == NULL)
        return NULL;
    prepared->text = memcpy(prepared->slots + length, given, length + 1);
    text_add(text, "");
    for (struct token token;
         (token = scan_next(&scanner)).kind != TOKEN_END && !token_is_symbol(token, ';');) {
        if (token.kind == TOKEN_PARAMETER && token.number > 0 && token.number <= SQL_PARAMETERS_MAX)
            add_parameter(syntax, token, prepared, text);
        else
            text_add_span(text, token.text);
    }
    prepared->argument_count = (uint32_t)min_u64(scanner.highest, SQL_PARAMETERS_MAX);
    return prepared;
}

static void release(struct sql_db *sql, struct sql_prepared *prepared)
{
    sql->driver->release(prepared->handle);
    free(prepared);
}

int sql_prepare(struct sql_db *sql, const char *text, enum sql_blame blame,
                const struct sql_prepared **prepared)
{
    const struct sql_prepared **known =
        tfind(&(struct sql_prepared){.text = text}, &sql->prepared_by_text, compare_texts);

    if (known != NULL) {
        *prepared = *known;
        return 0;
    }

    struct text translated = {0};
    struct sql_prepared *added = translate(sql->driver->syntax, text, &translated);

    if (added == NULL)
        return sql_fail_memory(sql);
    added->id = sql->prepared != NULL ? sql->prepared->id + 1 : 1;

    int status = translated.has_failed ? sql_fail_memory(sql)
                                       : sql->driver->prepare(sql, translated.bytes, blame, added);

    text_free(&translated);
    if (status == 0 && tsearch(added, &sql->prepared_by_text, compare_texts) == NULL)
        status = sql_fail_memory(sql);
    if (status != 0) {
        release(sql, added);
        return status;
    }
    added->next = sql->prepared;
    *prepared = sql->prepared = added;
    return 0;
}

void sql_forget_prepared(struct sql_db *sql)
{
    while (sql->prepared != NULL) {
        struct sql_prepared *prepared = sql->prepared;

        sql->prepared = prepared->next;
        tdelete(prepared, &sql->prepared_by_text, compare_texts);
        release(sql, prepared);
    }
}

int sql_check_statement(struct db *db, const struct statement_config *statement,
                        uint32_t *arguments, struct error *error)
{
    struct sql_db *sql = sql_enter(db, error);
    const struct sql_prepared *prepared = NULL;

    if (statement->sql[0] == '\0')
        return error_set(error, EINVAL, "its database speaks SQL; give it sql instead of mongodb");

    int status = scan_check_statement(statement->sql, sql->driver->syntax, arguments, error);

    if (status != 0 || sql->lacks_table)
        return status;
    status = sql_refresh(sql);
    if (status == 0)
        status = sql_prepare(sql, statement->sql, BLAME_NOBODY, &prepared);
    if (status != 0)
        return status;
    *arguments = prepared->argument_count;
    return sql->driver->check_statement != NULL ? sql->driver->check_statement(sql, statement->sql)
                                                : 0;
}

int sql_run_declared(struct sql_db *sql, const struct db_write *write)
{
    const struct sql_prepared *prepared = NULL;
    int status = sql_prepare(sql, write->statement->sql, BLAME_STATEMENT, &prepared);

    if (status != 0)
        return status;

    struct sql_value few[ARGUMENTS_ON_STACK];
    size_t count = prepared->argument_count;
    struct sql_value *values = count <= ARRAY_LENGTH(few) ? few : calloc(count, sizeof(*values));
    struct sql_call call = {prepared->text, values, count, BLAME_STATEMENT, .may_wait = true};
    struct sql_strings strings = {0};

    if (values == NULL)
        return sql_fail_memory(sql);
    status = sql_split_arguments(write->value, values, count, &strings, sql->error);
    if (status == 0)
        status = sql->driver->run(sql, &call);
    sql_strings_free(&strings);
    if (values != few)
        free(values);
    return status;
}
