/* The table weir_set_aside. */
#include "db/sql/private.h"

struct entry_reader {
    db_entry_visitor *visit;
    void *context;
};

/* The UNIQUE is only an index on the key, in the one spelling that all databases share. */
int sql_create_entries(struct sql_db *sql)
{
    const struct sql_types *types = sql->driver->types;
    struct text text = {0};

    text_print(&text,
               "CREATE TABLE IF NOT EXISTS weir_set_aside (journal %s NOT NULL, "
               "database_name %s NOT NULL, commit_lsn BIGINT NOT NULL, position BIGINT NOT NULL, "
               "kind INTEGER NOT NULL, flags BIGINT NOT NULL, cache_key %s NOT NULL, "
               "value %s NOT NULL, definition %s NOT NULL, message %s NOT NULL, "
               "PRIMARY KEY (journal, database_name, commit_lsn, position), "
               "UNIQUE (cache_key, journal, database_name, commit_lsn, position))%s",
               types->name, types->name, types->short_bytes, types->bytes, types->text, types->text,
               types->table_options);
    return sql_run_text(sql, &text, (struct sql_call){0});
}

static int add_entry(struct sql_db *sql, const struct db_entry *entry)
{
    /* A message that was cut short may end within a character. */
    struct span message = {entry->message.bytes, sql_text_length(entry->message)};
    struct sql_call call = {
        .text = "INSERT INTO weir_set_aside (journal, database_name, commit_lsn, position, kind, "
                "flags, cache_key, value, definition, message) "
                "VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10)",
        SQL_VALUES(SQL_OWNER(sql), sql_integer(entry->commit), sql_integer(entry->position),
                   sql_integer(entry->kind), sql_integer(entry->flags),
                   sql_bytes(SQL_BLOB, entry->key), sql_bytes(SQL_BLOB, entry->value),
                   sql_bytes(SQL_TEXT, entry->definition), sql_bytes(SQL_TEXT, message)),
        .may_wait = true,
    };

    return sql->driver->run(sql, &call);
}

int sql_add_entries(struct db *db, const struct db_entry *entries, size_t count,
                    struct error *error)
{
    struct sql_db *sql = sql_enter(db, error);
    int status = 0;

    for (size_t i = 0; status == 0 && i < count; i++)
        status = add_entry(sql, &entries[i]);
    return status == 0 ? sql->driver->flush(sql) : status;
}

int sql_remove_entries(struct db *db, uint64_t commit, struct error *error)
{
    struct sql_db *sql = sql_enter(db, error);
    struct sql_call call = {
        .text = "DELETE FROM weir_set_aside WHERE " SQL_OURS " AND commit_lsn = ?3",
        SQL_VALUES(SQL_OWNER(sql), sql_integer(commit)),
    };

    return sql->driver->run(sql, &call);
}

static void take_entry(void *context, const struct sql_value *cells)
{
    const struct entry_reader *reader = context;
    struct db_entry entry = {
        .commit = (uint64_t)sql_cell_integer(cells[0]),
        .position = (uint32_t)sql_cell_integer(cells[1]),
        .kind = (enum change_kind)sql_cell_integer(cells[2]),
        .flags = (uint32_t)sql_cell_integer(cells[3]),
        .key = cells[4].bytes,
        .value = cells[5].bytes,
        .definition = cells[6].bytes,
        .message = cells[7].bytes,
    };

    reader->visit(reader->context, &entry);
}

int sql_read_entries(struct db *db, const struct db_entry_query *query, db_entry_visitor *visit,
                     void *context, struct error *error)
{
    struct sql_db *sql = sql_enter(db, error);
    struct sql_call call = {
        SQL_VALUES(SQL_OWNER(sql), sql_integer(min_u64(query->commit, INT64_MAX)),
                   sql_integer(query->position), sql_integer(query->count_max),
                   sql_bytes(SQL_BLOB, query->key)),
        .visit = take_entry,
        .context = &(struct entry_reader){visit, context},
    };
    struct text text = {0};
    int status = sql_find_own_tables(sql);

    if (status != 1)
        return status;
    text_add(&text, "SELECT commit_lsn, position, kind, flags, cache_key, ");
    if (query->is_brief)
        text_print(&text, "CASE WHEN kind = %d THEN value END", CHANGE_STATEMENT);
    else
        text_add(&text, "value");
    text_print(&text,
               ", definition, message FROM weir_set_aside WHERE " SQL_OURS "%s AND commit_lsn >= "
               "?3 AND (commit_lsn > ?3 OR position >= ?4) ORDER BY commit_lsn, position LIMIT ?5",
               query->key.length > 0 ? " AND cache_key = ?6" : "");
    return sql_run_text(sql, &text, call);
}
