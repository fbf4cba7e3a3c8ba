/* PostgreSQL's catalog and types. */
#include "db/postgres/postgres.h"

#define RELATION "to_regclass(format('%I.%I', ?1::text, ?2::text))"
#define KEY_COLUMN "pg_attribute ON attrelid = indrelid AND attname = ?3::text"

/* A type's modifier counts the header of a value too. */
#define MODIFIER_OFFSET 4
#define SCALE_BITS 11

static void read_column(const struct sql_value *cells, struct sql_column *column)
{
    static const struct {
        const char *name;
        enum column_kind kind;
    } kinds[] = {
        {"int2", COLUMN_INTEGER},    {"int4", COLUMN_INTEGER}, {"int8", COLUMN_INTEGER},
        {"numeric", COLUMN_DECIMAL}, {"float4", COLUMN_REAL},  {"float8", COLUMN_REAL},
        {"text", COLUMN_TEXT},       {"varchar", COLUMN_TEXT}, {"bpchar", COLUMN_TEXT},
        {"citext", COLUMN_TEXT},     {"bytea", COLUMN_BYTES},  {"uuid", COLUMN_UUID},
        {"json", COLUMN_JSON},       {"jsonb", COLUMN_JSON},   {"bool", COLUMN_BOOLEAN},
    };
    int64_t modifier = sql_cell_integer(cells[2]) - MODIFIER_OFFSET;
    int64_t sign = INT64_C(1) << (SCALE_BITS - 1);

    for (size_t i = 0; i < ARRAY_LENGTH(kinds); i++) {
        if (sql_equals(cells[0].bytes, kinds[i].name))
            column->kind = kinds[i].kind;
    }
    /* A key beyond a smaller integer's range is then simply not found. */
    sql_cell_copy(column->kind == COLUMN_INTEGER ? sql_string("bigint") : cells[1], column->type);
    column->is_generated = sql_cell_integer(cells[3]) != 0;
    column->is_padded = sql_equals(cells[0].bytes, "bpchar");
    column->length_max = column->kind == COLUMN_TEXT && modifier > 0 ? (uint64_t)modifier : 0;
    column->scale = modifier >= 0 ? ((modifier & (2 * sign - 1)) ^ sign) - sign : INT32_MAX;
    /* This takes the padding off, and spells true and false out. */
    if (column->is_padded || column->kind == COLUMN_BOOLEAN)
        column->read_suffix = "::text";
}

const struct sql_catalog postgres_catalog = {
    /* A name that was not quoted when the table was made is in lower case. */
    .table = "SELECT nspname, relname, CASE relpersistence WHEN 'u' THEN 'UNLOGGED' END "
             "FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace "
             "WHERE relkind IN ('r', 'p', 'v', 'm', 'f') "
             "AND relname IN (?2::text::name, lower(?2::text)::name) "
             "AND CASE ?1::text WHEN '' THEN pg_table_is_visible(pg_class.oid) "
             "ELSE nspname IN (?1::text, lower(?1::text)) END "
             "ORDER BY nspname = ?1::text DESC, relname = ?2::text DESC LIMIT 1",
    /* A domain is looked through. */
    .columns =
        "WITH RECURSIVE found (name, place, type, modifier, is_generated) AS ("
        "SELECT attname, attnum, atttypid, atttypmod, attgenerated <> '' FROM pg_attribute "
        "WHERE attrelid = " RELATION " AND attnum > 0 AND NOT attisdropped "
        "UNION ALL SELECT name, place, typbasetype, typtypmod, is_generated FROM found, "
        "LATERAL (SELECT * FROM pg_type WHERE oid = type AND typtype = 'd' OFFSET 0) AS t) "
        "SELECT name, typname, format_type(type, -1), modifier, is_generated::int FROM found, "
        "LATERAL (SELECT * FROM pg_type WHERE oid = type AND typtype <> 'd' OFFSET 0) AS t "
        "ORDER BY place",
    .key = "SELECT (opcname NOT LIKE 'citext%' AND NOT EXISTS (SELECT FROM pg_collation "
           "WHERE oid IN (attcollation, indcollation[0]) AND NOT collisdeterministic))::int, NULL "
           "FROM pg_index JOIN " KEY_COLUMN " JOIN pg_opclass ON pg_opclass.oid = indclass[0] "
           "WHERE indrelid = " RELATION " AND indisunique AND indisvalid AND indpred IS NULL "
           "AND indnkeyatts = 1 AND indkey[0] = attnum ORDER BY 1 LIMIT 1",
    /* Foreign keys are kept by triggers, on both tables. A partition may have its own. */
    .links = "WITH parts (id) AS (SELECT " RELATION " UNION SELECT relid FROM "
             "pg_partition_tree(" RELATION ")) "
             "SELECT 1 FROM pg_trigger WHERE tgrelid IN (TABLE parts) "
             "UNION ALL SELECT 1 FROM pg_index JOIN " KEY_COLUMN " WHERE indrelid IN (TABLE parts) "
             "AND (indisexclusion OR indisunique AND (indnkeyatts > 1 OR indkey[0] <> attnum)) "
             "LIMIT 1",
    .read_column = read_column,
};

const struct sql_types postgres_types = {
    .name = "text",
    .text = "text",
    .short_bytes = "bytea",
    .bytes = "bytea",
    .json = "json",
    .integer = "bigint",
    .text_key = "text COLLATE \"C\"",
    .table_options = "",
};
