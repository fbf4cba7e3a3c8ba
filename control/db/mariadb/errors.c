/* What the errors of MariaDB and MySQL mean for the drain. */
#include "db/mariadb/mariadb.h"

#include <errmsg.h>
#include <mysqld_error.h>

/* Where MySQL's numbers differ. */
#define MYSQL_QUERY_TIMEOUT 3024
#define MYSQL_CHECK_CONSTRAINT_VIOLATED 3819
#define MYSQL_IMPOSSIBLE_STRING_CONVERSION 3988
#define MYSQL_CLIENT_INTERACTION_TIMEOUT 4031

static bool has_class(const char *state, const char *classes)
{
    for (; *classes != '\0'; classes += strspn(classes + 2, " ") + 2) {
        if (strncmp(state, classes, 2) == 0)
            return true;
    }
    return false;
}

static bool is_busy(unsigned code)
{
    return code == ER_LOCK_WAIT_TIMEOUT || code == ER_LOCK_DEADLOCK || code == ER_CHECKREAD ||
           code == ER_TABLE_DEF_CHANGED || code == ER_NEED_REPREPARE;
}

/* The classes are lost connections, and statements that were killed or ran out of time. */
static bool is_away(const struct mariadb_db *mariadb, unsigned code, const char *state)
{
    switch (code) {
    case CR_CONNECTION_ERROR:
    case CR_CONN_HOST_ERROR:
    case CR_UNKNOWN_HOST:
    case CR_SERVER_GONE_ERROR:
    case CR_SERVER_HANDSHAKE_ERR:
    case CR_SERVER_LOST:
    case CR_SERVER_LOST_EXTENDED:
    case ER_CON_COUNT_ERROR:
    case ER_SERVER_SHUTDOWN:
        return true;
    case MYSQL_QUERY_TIMEOUT:
    case MYSQL_CLIENT_INTERACTION_TIMEOUT:
        return mariadb->is_mysql;
    default:
        return has_class(state, "08 70");
    }
}

/* The classes are cardinality, data, constraints, a view's check, and a trigger's SIGNAL. */
static bool is_about_data(const struct mariadb_db *mariadb, unsigned code, const char *state)
{
    switch (code) {
    case ER_NO_DEFAULT_FOR_FIELD:
    case WARN_DATA_TRUNCATED:
    case ER_TRUNCATED_WRONG_VALUE_FOR_FIELD:
    case ER_WRONG_VALUE_FOR_TYPE:
    case ER_INVALID_CHARACTER_STRING:
    case ER_CANNOT_CONVERT_CHARACTER:
    case ER_TOO_BIG_ROWSIZE:
    case ER_NO_PARTITION_FOR_GIVEN_VALUE:
    case ER_SIGNAL_EXCEPTION:
    case ER_SIGNAL_NOT_FOUND:
        return true;
    case MYSQL_CHECK_CONSTRAINT_VIOLATED:
    case MYSQL_IMPOSSIBLE_STRING_CONVERSION:
        return mariadb->is_mysql;
    case ER_NON_UNIQ_ERROR: /* an ambiguous name, though it has the class of constraints */
        return false;
    default:
        return has_class(state, "21 22 23 44 45");
    }
}

/*
 * Of a declared statement. Collations clash when an argument has a character that a column lacks.
 */
static bool is_about_statement(unsigned code)
{
    switch (code) {
    case ER_NO_SUCH_TABLE:
    case ER_BAD_TABLE_ERROR:
    case ER_UNKNOWN_TABLE:
    case ER_BAD_DB_ERROR:
    case ER_BAD_FIELD_ERROR:
    case ER_NON_UNIQ_ERROR:
    case ER_SP_DOES_NOT_EXIST:
    case ER_VIEW_INVALID:
    case ER_WRONG_ARGUMENTS:
    case ER_CANT_AGGREGATE_2COLLATIONS:
    case ER_CANT_AGGREGATE_3COLLATIONS:
    case ER_CANT_AGGREGATE_NCOLLATIONS:
        return true;
    default:
        return false;
    }
}

int mariadb_fail(struct mariadb_db *mariadb, enum sql_blame blame)
{
    unsigned code = mysql_errno(mariadb->handle);
    const char *state = mysql_sqlstate(mariadb->handle);
    /* Once there is a connection, an error of TLS is the loss of it. */
    bool is_cut = code == CR_SSL_CONNECTION_ERROR && mariadb->sql.location[0] != '\0';

    error_format(mariadb->sql.error, "%s", mysql_error(mariadb->handle));
    if (is_busy(code))
        return DB_BUSY;
    if (is_cut || is_away(mariadb, code, state))
        return sql_time_left_ms(&mariadb->sql) == 0 ? sql_fail_late(&mariadb->sql) : DB_AWAY;
    if ((blame != BLAME_NOBODY && is_about_data(mariadb, code, state)) ||
        (blame == BLAME_STATEMENT && is_about_statement(code)))
        return DB_REFUSED;
    return -EIO;
}
