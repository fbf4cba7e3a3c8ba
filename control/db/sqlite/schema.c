/* SQLite's catalog, and getting bytes into its columns so that the same bytes come out. */
#include "db/sqlite/sqlite.h"

#include <stdlib.h>

#define UNIQUE_INDEXES                                                                   \
    "FROM pragma_index_list(?2, ?1) AS list, pragma_index_xinfo(list.name, ?1) AS part " \
    "WHERE list.\"unique\" AND part.key "

/* "Datatypes In SQLite", section 3.1, and then some names that all have numeric affinity. */
static void read_column(const struct sql_value *cells, struct sql_column *column)
{
    static const struct {
        const char *part;
        enum column_kind kind;
    } rules[] = {
        {"INT", COLUMN_INTEGER},  {"CHAR", COLUMN_TEXT},  {"CLOB", COLUMN_TEXT},
        {"TEXT", COLUMN_TEXT},    {"BLOB", COLUMN_BYTES}, {"REAL", COLUMN_REAL},
        {"FLOA", COLUMN_REAL},    {"DOUB", COLUMN_REAL},  {"JSON", COLUMN_JSON},
        {"BOOL", COLUMN_BOOLEAN},
    };

    sql_cell_copy(cells[0], column->type);
    column->is_generated = sql_cell_integer(cells[1]) != 0;
    column->kind = COLUMN_ANY;
    for (size_t i = 0; column->kind == COLUMN_ANY && i < ARRAY_LENGTH(rules); i++) {
        if (strcasestr(column->type, rules[i].part) != NULL)
            column->kind = rules[i].kind;
    }
}

const struct sql_catalog sqlite_catalog = {
    .table = "SELECT schema, name, NULL FROM pragma_table_list(?2) "
             "WHERE schema = 'main' AND lower(?1) IN ('', 'main')",
    /* In a strict table, ANY is what no type is elsewhere. */
    .columns = "SELECT name, iif(upper(type) = 'ANY' AND (SELECT strict FROM pragma_table_list(?2) "
               "WHERE schema = ?1), '', type), hidden FROM pragma_table_xinfo(?2, ?1)",
    /* A rowid has no index, and needs none. */
    .key = "SELECT upper(part.coll) = 'BINARY' AS exact, part.coll " UNIQUE_INDEXES
           "AND NOT list.partial GROUP BY list.name HAVING count(*) = 1 AND part.name = ?3 "
           "UNION ALL SELECT 1, 'BINARY' FROM pragma_table_info(?2, ?1) WHERE pk AND name = ?3 "
           "AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?2, ?1) WHERE origin = 'pk') "
           "ORDER BY exact LIMIT 1",
    .links = "SELECT 1 " UNIQUE_INDEXES "AND (part.name IS NOT ?3 OR upper(part.coll) <> 'BINARY') "
             "UNION ALL SELECT 1 FROM pragma_table_info(?2, ?1) WHERE pk AND name <> ?3 "
             "UNION ALL SELECT 1 FROM sqlite_schema "
             "WHERE type = 'trigger' AND tbl_name = ?2 COLLATE NOCASE "
             "UNION ALL SELECT 1 FROM sqlite_schema AS child, "
             "pragma_foreign_key_list(child.name, ?1) AS link WHERE child.type = 'table' "
             "AND (child.name = ?2 OR link.\"table\" = ?2 COLLATE NOCASE) LIMIT 1",
    .read_column = read_column,
};

const struct sql_types sqlite_types = {
    .name = "TEXT",
    .text = "TEXT",
    .short_bytes = "BLOB",
    .bytes = "BLOB",
    .json = "JSON",
    .integer = "INTEGER",
    .text_key = "TEXT",
    .table_options = "",
};

static bool converts_nothing(const struct sql_column *column)
{
    return column->kind == COLUMN_BYTES || column->type[0] == '\0';
}

static void add_comparison(struct sql_table *table, const char *collation)
{
    sql_add_name(&table->match, SYNTAX_SQLITE, table->columns[0].name);
    text_add(&table->match, " COLLATE ");
    sql_add_name(&table->match, SYNTAX_SQLITE, collation);
    /* Another program may have stored the key as any of these. */
    text_add(&table->match,
             converts_nothing(&table->columns[0])
                 ? " IN (CAST(?1 AS TEXT), CAST(?1 AS BLOB), CASE WHEN CAST(CAST(?1 AS INTEGER) "
                   "AS TEXT) = CAST(?1 AS TEXT) THEN CAST(?1 AS INTEGER) END)"
                 : " = ?1");
}

/* The first comparison can use the index. */
void sqlite_write_match(struct sql_table *table)
{
    add_comparison(table, table->key_collation);
    if (!table->has_exact_keys) {
        text_add(&table->match, " AND ");
        add_comparison(table, "BINARY");
    }
}

/* Only as SQLite prints it. Other columns than REAL would turn a whole number into an integer. */
static bool is_real(struct span text, const struct sql_column *column)
{
    char printed[SQLITE_NUMBER_BYTES];

    if (text.length >= sizeof(printed) || !sql_is_number(text))
        return false;
    *(char *)mempcpy(printed, text.bytes, text.length) = '\0';

    double number = strtod(printed, NULL);

    if (!(number > -1e15 && number < 1e15))
        return false;
    sqlite3_snprintf(sizeof(printed), printed, "%!.15g", number);
    return sql_equals(text, printed) &&
           (column->kind == COLUMN_REAL || number != (double)(int64_t)number);
}

/* Errs towards yes: such text might be turned into a number, and so lose its spelling. */
static bool looks_numeric(struct span text)
{
    bool has_digit = false;

    for (size_t i = 0; i < text.length; i++) {
        if (text.bytes[i] >= '0' && text.bytes[i] <= '9')
            has_digit = true;
        else if (strchr("+-.eE \t\n\v\f\r", text.bytes[i]) == NULL)
            return false;
    }
    return has_digit;
}

const char *sqlite_fit(const struct sql_column *column, struct span bytes, struct sql_value *value)
{
    bool makes_numbers = column->kind != COLUMN_TEXT && !converts_nothing(column);
    int64_t integer = 0;

    *value = sql_bytes(SQL_TEXT, bytes);
    if (makes_numbers && ((column->kind != COLUMN_REAL && sql_is_integer(bytes, &integer)) ||
                          is_real(bytes, column)))
        value->type = SQL_NUMBER;
    else if (column->kind == COLUMN_BYTES || (makes_numbers && looks_numeric(bytes)) ||
             sql_text_length(bytes) < bytes.length)
        value->type = SQL_BLOB;
    return NULL;
}
