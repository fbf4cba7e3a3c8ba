/*
 * What the SQL layer asks of a driver, and offers it. The layer implements db.h. A driver carries
 * statements to one kind of database, and knows its catalog, its types and its errors.
 */
#pragma once

#include "db/db.h"
#include "db/sql/json.h"
#include "db/sql/scan.h"

/* Whose fault a failure can be. That decides which errors are DB_REFUSED. */
enum sql_blame {
    BLAME_NOBODY,
    BLAME_ROW,       /* errors about data are */
    BLAME_STATEMENT, /* and those about names, since its tables may be gone for good */
};

/* A NULL cell has empty bytes. They last until the visitor returns. */
typedef void sql_visitor(void *context, const struct sql_value *cells);

struct sql_call {
    const char *text; /* with ?1, ?2 and so on */
    const struct sql_value *values;
    size_t count;
    enum sql_blame blame;
    /* It may be sent with later calls, which do not run if it fails, and then report its error. */
    bool may_wait;
    bool must_yield; /* PostgreSQL's: if it yields no row, a trigger has ignored the write */
    sql_visitor *visit;
    void *context;
    uint64_t *matched; /* gets the number of rows that it found to change */
};

#define SQL_VALUES(...)                                \
    .values = (const struct sql_value[]){__VA_ARGS__}, \
    .count = ARRAY_LENGTH(((const struct sql_value[]){__VA_ARGS__}))

struct sql_prepared {
    const char *text;
    struct sql_prepared *next;
    void *handle; /* the driver's */
    uint32_t id;  /* small, and its own on this connection */
    uint32_t argument_count;
    uint32_t slot_count;
    uint16_t slots[]; /* the argument, from 0, for each parameter of the text that was prepared */
};

/* A keyspace's table, as it was lately. */
struct sql_table {
    struct sql_table *next;
    const struct keyspace_config *keyspace;
    char schema[SQL_NAME_BYTES];
    char name[SQL_NAME_BYTES];
    char key_collation[SQL_NAME_BYTES]; /* under which it is unique, if the driver needs to know */
    bool has_exact_keys;                /* different bytes are never taken for equal */
    bool has_integer_keys;
    struct text quoted; /* its name */
    /* In these, ?1 is a list of keys. The SELECT yields all the columns. */
    struct text match, select, delete;
    struct text guard;   /* see guards_types */
    uint64_t guarded_in; /* the transaction in which that last ran */
    /* The driver writes those of these that it uses. Each column has its parameter. */
    struct text update, insert, put_one, put_many;
    size_t width;
    size_t value_count;
    struct sql_column columns[]; /* the key, the values, and the flags if there are any */
};

enum sql_step { STEP_BEGIN, STEP_SNAPSHOT, STEP_COMMIT, STEP_ROLLBACK };

struct sql_db;

/* In the catalog's queries, ?1 is a schema and ?2 a table. */
struct sql_catalog {
    /* Yields its schema, its name, and its engine if that has no transactions. ?1 may be empty. */
    const char *table;
    /* Yields each column's name, and then whatever read_column takes. */
    const char *columns;
    /* If column ?3 is unique, yields 1 or 0 for has_exact_keys, and its key_collation. */
    const char *key;
    /* Yields a row for a foreign key, a trigger or a unique index on other than column ?3. */
    const char *links;
    void (*read_column)(const struct sql_value *cells, struct sql_column *column);
};

/* For the tables that Weir creates. */
struct sql_types {
    const char *name, *text, *short_bytes, *bytes, *json, *integer, *text_key;
    const char *table_options;
};

struct sql_driver {
    enum sql_syntax syntax;
    const struct sql_catalog *catalog;
    const struct sql_types *types;
    const char *lock_clause; /* makes a SELECT lock its rows */
    const char *evict;       /* if not NULL, ends this journal's abandoned transactions */
    const char *forget;      /* if not NULL, drops all prepared statements */
    /*
     * Whether a prepared query gives DB_BUSY once its columns' types have changed. One then runs
     * before a transaction's writes to a table, which would otherwise be cast to the old types.
     */
    bool guards_types;
    size_t rows_max;  /* in one statement */
    size_t bytes_max; /* likewise, unless it has just one row */
    sql_fitter *fit;

    int (*run)(struct sql_db *sql, const struct sql_call *call);
    /* Runs the calls that wait. */
    int (*flush)(struct sql_db *sql);
    /* A begin may wait. A rollback drops the calls that wait. */
    int (*step)(struct sql_db *sql, enum sql_step step);
    /* `text` has the database's own parameters. */
    int (*prepare)(struct sql_db *sql, const char *text, enum sql_blame blame,
                   struct sql_prepared *prepared);
    void (*release)(void *handle);

    /* Writes table->match. */
    void (*write_match)(struct sql_table *table);
    /* Writes the table's other statements, and may change its DELETE. */
    void (*write_changes)(const struct sql_db *sql, struct sql_table *table);
    /* These two may wait. Each row has a value for each column. */
    int (*put)(struct sql_db *sql, const struct sql_table *table, const struct sql_value *rows,
               size_t count);
    int (*erase)(struct sql_db *sql, const struct sql_table *table, struct sql_value keys);

    /* The next three may be NULL. This gives a number that changes whenever the schema does. */
    int (*read_schema_version)(struct sql_db *sql, uint64_t *version);
    /* Asks whether a column's charset has these characters. Returns 1 if so, and 0 if not. */
    int (*can_encode)(struct sql_db *sql, const struct sql_column *column, struct span text);
    int (*check_statement)(struct sql_db *sql, const char *text);

    void (*close)(struct sql_db *sql);
};

/* A driver's connection starts with this, as all zeros. */
struct sql_db {
    struct db db;
    const struct sql_driver *driver;
    struct db_request request;
    char journal[sizeof("0123456789abcdef")];
    char location[1024];

    struct error *error; /* these two are of the operation that is under way */
    uint64_t deadline_ns;

    uint64_t schema_version; /* a server's driver sets it to 0 to have the schema asked for again */
    uint64_t transaction_count;
    struct sql_table *tables;
    struct sql_prepared *prepared;
    void *prepared_by_text;
    struct checked_table *checked;
    uint32_t lane;
    bool is_in_transaction; /* or in a snapshot */
    bool has_own_tables;
    bool lacks_table; /* one that create_table is yet to make */
};

/* What a driver's open function starts and ends with. The latter closes `sql` if it fails. */
void sql_start_opening(struct sql_db *sql, const struct sql_driver *driver,
                       const struct db_request *request, struct error *error);
int sql_finish_opening(struct sql_db *sql, int status, struct db **db);

/* How long a server may take to accept a connection. */
unsigned sql_connect_seconds(const struct sql_db *sql);
/* Sets the deadline to that much from now. */
void sql_limit_to_connecting(struct sql_db *sql);
/* `timeout`, rounded up. */
uint64_t sql_timeout_seconds(const struct sql_db *sql);
/* `tls`, with what tls_ca implies. */
enum tls_mode sql_tls_mode(const struct database_config *config);
/* For poll(). It is 0 once the operation is out of time. */
int sql_time_left_ms(const struct sql_db *sql);
/* These return DB_AWAY and DB_REFUSED. */
int sql_fail_late(struct sql_db *sql);
int sql_fail_ignored(struct sql_db *sql);
/* Returns -EINVAL. */
int sql_refuse_engine(struct sql_db *sql, struct span table, const char *engine);

static inline int sql_fail_memory(struct sql_db *sql)
{
    return error_set(sql->error, ENOMEM, "out of memory");
}

/* Prepares a text, unless it has been already. The result lasts until the next operation. */
int sql_prepare(struct sql_db *sql, const char *text, enum sql_blame blame,
                const struct sql_prepared **prepared);

/*
 * Runs a query, and gives the number in the first cell of its last row. It stays if there is none.
 */
int sql_select_integer(struct sql_db *sql, struct sql_call call, int64_t *number);

/* Adds a name in quotes. */
void sql_add_name(struct text *text, enum sql_syntax syntax, const char *name);
/* Adds the names of all columns, in brackets. */
void sql_add_columns(struct text *text, enum sql_syntax syntax, const struct sql_table *table);

/* A write_changes that takes one row at a time, and a put of one row that uses it. */
void sql_write_plain_changes(const struct sql_db *sql, struct sql_table *table);
int sql_put_plainly(struct sql_db *sql, const struct sql_table *table, const struct sql_value *row);

/* The drivers. */
int sqlite_open(const struct db_request *request, struct db **db, struct error *error);
int mariadb_open(const struct db_request *request, struct db **db, struct error *error);
int postgres_open(const struct db_request *request, struct db **db, struct error *error);
