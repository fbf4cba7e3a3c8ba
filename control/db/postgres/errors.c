/* What PostgreSQL's errors mean for the drain. The codes are in Appendix A of its manual. */
#include "db/postgres/postgres.h"

#define IS_AMONG(state, ...) is_among(state, (const char *const[]){__VA_ARGS__, NULL})

/* Each of `starts` is a code, or a class. */
static bool is_among(const char *state, const char *const *starts)
{
    while (*starts != NULL && strncmp(state, *starts, strlen(*starts)) != 0)
        starts++;
    return *starts != NULL;
}

static const char *field(const PGresult *result, int code)
{
    const char *text = PQresultErrorField(result, code);

    return text != NULL ? text : "";
}

/* A trigger may raise any code, but one about the server's state is passed on rather than meant. */
static bool is_about_data(const PGresult *result, const char *state)
{
    if (strcmp(field(result, PG_DIAG_SOURCE_FUNCTION), "exec_stmt_raise") == 0)
        return !IS_AMONG(state, "25", "53", "58", "XX");
    /*
     * Triggered actions, cardinality, data, constraints, a row that a trigger changed, a view's
     * check, a value too long for an index, and PL/pgSQL.
     */
    return IS_AMONG(state, "09", "21", "22", "23", "27", "44", "P0") ||
           (strcmp(state, "54000") == 0 &&
            strstr(field(result, PG_DIAG_MESSAGE_PRIMARY), "wraparound") == NULL &&
            strcmp(field(result, PG_DIAG_SOURCE_FILE), "multixact.c") != 0 &&
            strcmp(field(result, PG_DIAG_SOURCE_FILE), "varsup.c") != 0);
}

/* Of a declared statement: a missing schema, or a name or a type that is wrong. Not a privilege. */
static bool is_about_statement(const char *state)
{
    return IS_AMONG(state, "3F", "42") && strcmp(state, "42501") != 0 &&
           strcmp(state, "42P05") != 0;
}

int postgres_fail(struct postgres_db *postgres, const PGresult *result, enum sql_blame blame)
{
    const char *state = field(result, PG_DIAG_SQLSTATE);
    const char *detail = field(result, PG_DIAG_MESSAGE_DETAIL);

    if (state[0] == '\0')
        return postgres_fail_lost(postgres);
    error_format(postgres->sql.error, "%s%s%s", field(result, PG_DIAG_MESSAGE_PRIMARY),
                 detail[0] != '\0' ? ": " : "", detail);
    if (strcmp(field(result, PG_DIAG_SEVERITY_NONLOCALIZED), "ERROR") != 0 ||
        IS_AMONG(state, "08", "57"))
        return DB_AWAY;
    /* "cached plan must not change result type": a table has been altered. */
    if (strcmp(state, "0A000") == 0 &&
        strcmp(field(result, PG_DIAG_SOURCE_FUNCTION), "RevalidateCachedQuery") == 0) {
        postgres->sql.schema_version = 0;
        return DB_BUSY;
    }
    if (IS_AMONG(state, "40001", "40P01", "55P03"))
        return DB_BUSY;
    if ((blame != BLAME_NOBODY && is_about_data(result, state)) ||
        (blame == BLAME_STATEMENT && is_about_statement(state)))
        return DB_REFUSED;
    return -EIO;
}

int postgres_fail_lost(struct postgres_db *postgres)
{
    const char *message = PQerrorMessage(postgres->handle);

    postgres->is_broken = true;
    if (message[0] == '\0')
        message = "the connection has been lost";
    return error_set(postgres->sql.error, -DB_AWAY, "%.*s", (int)strcspn(message, "\n"), message);
}

/* libpq gives no code for this. What is not known to need a person is taken to pass. */
int postgres_fail_to_connect(struct postgres_db *postgres)
{
    static const char *const signs[] = {
        "authentication failed", "does not exist",   "pg_hba.conf",
        "permission denied",     "not permitted",    "certificate",
        "private key",           "SSL was required", "invalid ",
        "unrecognized ",         "tlsv1 alert",
    };
    bool needs_person = PQconnectionNeedsPassword(postgres->handle);

    for (size_t i = 0; i < ARRAY_LENGTH(signs); i++)
        needs_person |= strstr(PQerrorMessage(postgres->handle), signs[i]) != NULL;
    postgres_fail_lost(postgres);
    return needs_person ? -EACCES : DB_AWAY;
}
