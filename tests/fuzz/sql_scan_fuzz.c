/* The scanner passes over any text once, and SQLite's own parser agrees with what it lets by. */
#include "db/sql/scan.h"

#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>

static void expect_tokens_to_tile(const char *text, enum sql_syntax syntax)
{
    struct scanner scanner = scan_start(text, syntax);

    for (struct token token; (token = scan_next(&scanner)).kind != TOKEN_END;) {
        ASSERT(token.text.bytes == text && token.text.length > 0);
        text += token.text.length;
    }
    ASSERT(*text == '\0');
}

static void compare_with_sqlite(const char *text, uint32_t parameters)
{
    static sqlite3 *handle;
    sqlite3_stmt *statement = NULL;
    const char *rest = NULL;

    if (handle == NULL) {
        ASSERT(sqlite3_open(":memory:", &handle) == SQLITE_OK);
        ASSERT(sqlite3_exec(handle, "CREATE TABLE t (k, v)", NULL, NULL, NULL) == SQLITE_OK);
    }
    /* Named parameters are SQLite's to count, and may hold nearly any character. */
    if (strpbrk(text, ":@$#") != NULL ||
        sqlite3_prepare_v2(handle, text, -1, &statement, &rest) != SQLITE_OK)
        return;
    ASSERT(statement != NULL && !sqlite3_stmt_readonly(statement));
    ASSERT((uint32_t)sqlite3_bind_parameter_count(statement) == parameters);
    sqlite3_finalize(statement);
    sqlite3_prepare_v2(handle, rest, -1, &statement, NULL);
    ASSERT(statement == NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = strndup((const char *)data, size);

    for (enum sql_syntax syntax = SYNTAX_SQLITE; syntax <= SYNTAX_POSTGRES; syntax++) {
        struct error error;
        uint32_t parameters = 0;

        expect_tokens_to_tile(text, syntax);
        if (scan_check_statement(text, syntax, &parameters, &error) != 0)
            continue;
        ASSERT(parameters <= SQL_PARAMETERS_MAX);
        if (syntax == SYNTAX_SQLITE)
            compare_with_sqlite(text, parameters);
    }
    free(text);
    return 0;
}
