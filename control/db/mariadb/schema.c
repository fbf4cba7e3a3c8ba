/* The catalog and the types of MariaDB and MySQL. */
#include "db/mariadb/mariadb.h"

#define OF_TABLE "table_schema = ?1 AND table_name = ?2"
/* A view has no engine. */
#define UNFIT_ENGINE                                                                           \
    "IF(engine IN (SELECT engine FROM information_schema.engines WHERE transactions <> 'YES' " \
    "OR engine = 'Aria'), engine, NULL)"

#define TABLE_SQL                                                                       \
    "SELECT table_schema, table_name, " UNFIT_ENGINE " FROM information_schema.tables " \
    "WHERE table_schema = IF(?1 = '', DATABASE(), ?1) AND table_name = ?2"

#define COLUMNS_SQL(type)                                                                         \
    "SELECT column_name, " type ", character_maximum_length, numeric_scale, character_set_name, " \
    "extra LIKE '%VIRTUAL%' OR extra LIKE '%STORED%' FROM information_schema.columns "            \
    "WHERE " OF_TABLE " ORDER BY ordinal_position"
#define PLAIN_TYPE "IF(column_type LIKE 'tinyint(1)%', 'boolean', data_type)"
/* MariaDB's JSON is a text with a constraint. */
#define MARIADB_TYPE                                                                           \
    "IF(data_type = 'longtext' AND CONCAT('json_valid(`', column_name, '`)') IN (SELECT "      \
    "check_clause FROM information_schema.check_constraints WHERE constraint_schema = ?1 AND " \
    "table_name = ?2), 'json', " PLAIN_TYPE ")"

/* Even utf8mb4_bin takes no notice of spaces at the end. */
#define KEY_SQL                                                                                 \
    "SELECT (SELECT collation_name IS NULL OR collation_name LIKE '%nopad_bin' OR "             \
    "collation_name LIKE '%0900_bin' FROM information_schema.columns WHERE " OF_TABLE " AND "   \
    "BINARY column_name = ?3), NULL FROM information_schema.statistics WHERE " OF_TABLE " AND " \
    "non_unique = 0 GROUP BY index_name HAVING COUNT(*) = 1 AND MAX(BINARY column_name = ?3)"

#define LINKS_SQL                                                                                \
    "SELECT EXISTS (SELECT 1 FROM information_schema.statistics WHERE " OF_TABLE " AND "         \
    "non_unique = 0 AND (NOT BINARY column_name <=> ?3 OR sub_part IS NOT NULL)) "               \
    "OR EXISTS (SELECT 1 FROM information_schema.triggers WHERE event_object_schema = ?1 AND "   \
    "event_object_table = ?2) "                                                                  \
    "OR EXISTS (SELECT 1 FROM information_schema.key_column_usage WHERE table_schema NOT IN "    \
    "('information_schema', 'mysql', 'performance_schema', 'sys') AND referenced_table_name IS " \
    "NOT NULL AND (" OF_TABLE " OR referenced_table_schema = ?1 AND referenced_table_name = ?2))"

#define MAY_MAKE_TRIGGERS                                                                    \
    "EXISTS (SELECT 1 FROM (SELECT grantee, privilege_type FROM "                            \
    "information_schema.user_privileges UNION SELECT grantee, privilege_type FROM "          \
    "information_schema.schema_privileges WHERE ?1 LIKE table_schema UNION SELECT grantee, " \
    "privilege_type FROM information_schema.table_privileges WHERE " OF_TABLE ") AS own "    \
    "WHERE privilege_type = 'TRIGGER' AND REPLACE(grantee, '''', '') = CURRENT_USER())"
/* MySQL hides a table's triggers from an account that could not make one, so there may be some. */
#define MYSQL_LINKS_SQL LINKS_SQL " OR NOT " MAY_MAKE_TRIGGERS

static bool ends_with(const char *text, const char *ending)
{
    size_t length = strlen(text);

    return length >= strlen(ending) && strcmp(text + length - strlen(ending), ending) == 0;
}

static void read_column(const struct sql_value *cells, struct sql_column *column)
{
    static const struct {
        const char *ending;
        enum column_kind kind;
    } rules[] = {
        {"point", COLUMN_OTHER},     {"int", COLUMN_INTEGER}, {"bit", COLUMN_INTEGER},
        {"boolean", COLUMN_BOOLEAN}, {"char", COLUMN_TEXT},   {"text", COLUMN_TEXT},
        {"binary", COLUMN_BYTES},    {"blob", COLUMN_BYTES},  {"decimal", COLUMN_DECIMAL},
        {"float", COLUMN_REAL},      {"double", COLUMN_REAL}, {"json", COLUMN_JSON},
        {"uuid", COLUMN_UUID},
    };
    size_t rule = 0;

    sql_cell_copy(cells[0], column->type);
    while (rule < ARRAY_LENGTH(rules) && !ends_with(column->type, rules[rule].ending))
        rule++;
    column->kind = rule < ARRAY_LENGTH(rules) ? rules[rule].kind : COLUMN_OTHER;
    column->length_max = (uint64_t)sql_cell_integer(cells[1]);
    column->counts_bytes = ends_with(column->type, "text");
    column->is_padded = strcmp(column->type, "char") == 0 || strcmp(column->type, "binary") == 0;
    column->scale = sql_cell_integer(cells[2]);
    if (!sql_equals(cells[3].bytes, "utf8mb4"))
        sql_cell_copy(cells[3], column->charset);
    column->is_generated = sql_cell_integer(cells[4]) != 0;
    /* This makes plain digits of a BIT, and of a number with ZEROFILL. */
    if (column->kind == COLUMN_INTEGER || column->kind == COLUMN_DECIMAL)
        column->read_suffix = " + 0";
    /* The server prints six digits of a FLOAT, which is not enough to write it back unchanged. */
    column->is_single = strcmp(column->type, "float") == 0;
    if (column->is_single)
        column->read_suffix = " + 0e0";
}

const struct sql_catalog mariadb_catalog = {TABLE_SQL, COLUMNS_SQL(MARIADB_TYPE), KEY_SQL,
                                            LINKS_SQL, read_column};
const struct sql_catalog mariadb_mysql_catalog = {TABLE_SQL, COLUMNS_SQL(PLAIN_TYPE), KEY_SQL,
                                                  MYSQL_LINKS_SQL, read_column};

const struct sql_types mariadb_types = {
    .name = "VARCHAR(250)",
    .text = "LONGTEXT",
    .short_bytes = "VARBINARY(512)",
    .bytes = "LONGBLOB",
    .json = "JSON",
    .integer = "BIGINT",
    .text_key = "VARBINARY(250)",
    .table_options =
        " ENGINE = InnoDB, ROW_FORMAT = DYNAMIC, CHARSET = utf8mb4, COLLATE = utf8mb4_bin",
};

int mariadb_can_encode(struct sql_db *sql, const struct sql_column *column, struct span text)
{
    struct text query = {0};
    int64_t is_same = 0;

    text_print(&query, "SELECT CAST(CONVERT(CONVERT(?1 USING %s) USING utf8mb4) AS BINARY) = ?1",
               column->charset);

    struct sql_call call = {.text = query.bytes, SQL_VALUES(sql_bytes(SQL_TEXT, text))};
    int status = query.has_failed ? sql_fail_memory(sql) : sql_select_integer(sql, call, &is_same);

    text_free(&query);
    return status != 0 ? status : is_same != 0;
}

static struct sql_value name_of(struct token token)
{
    size_t margin = token.kind == TOKEN_QUOTED && token.text.length >= 2 ? 1 : 0;

    return sql_bytes(SQL_TEXT,
                     (struct span){token.text.bytes + margin, token.text.length - 2 * margin});
}

static void take_engine(void *context, const struct sql_value *cells)
{
    sql_cell_copy(cells[2], context);
}

static int check_engine(struct sql_db *sql, struct sql_value schema, struct sql_value name)
{
    char engine[SQL_NAME_BYTES] = "";
    struct sql_call call = {
        .text = TABLE_SQL, SQL_VALUES(schema, name), .visit = take_engine, .context = engine};
    int status = mariadb_run(sql, &call);

    return status == 0 && engine[0] != '\0' ? sql_refuse_engine(sql, name.bytes, engine) : status;
}

/* The tables that a statement changes are among the names before its first clause on columns. */
int mariadb_check_engines(struct sql_db *sql, const char *text)
{
    struct scanner scanner = scan_start(text, SYNTAX_MARIADB);
    struct sql_value schema = sql_string("");
    struct sql_value name = sql_string("");
    int depth = 0;
    int status = 0;

    for (struct token token; status == 0 && (token = scan_next(&scanner)).kind != TOKEN_END;) {
        depth += token_is_symbol(token, '(') - token_is_symbol(token, ')');
        if (token_is_symbol(token, '.'))
            schema = name;
        if (depth != 0 || (token.kind != TOKEN_WORD && token.kind != TOKEN_QUOTED))
            continue;
        if (token.kind == TOKEN_WORD &&
            (token_is(token, "SET") || token_is(token, "VALUES") || token_is(token, "VALUE") ||
             token_is(token, "SELECT") || token_is(token, "WHERE")))
            break;
        name = name_of(token);
        status = check_engine(sql, schema, name);
        schema = sql_string("");
    }
    return status;
}
