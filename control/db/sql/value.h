/* Values on their way to and from columns, and what a column can hold without changing it. */
#pragma once

#include "base/util.h"

#include <string.h>

#define SQL_NAME_BYTES 260
#define SQL_INTEGER_BYTES sizeof("-9223372036854775808")

enum sql_type {
    SQL_NULL,
    SQL_INTEGER, /* only as a parameter */
    SQL_NUMBER,  /* spelled as in JSON; in a result, only if the database has no typed columns */
    SQL_TEXT,
    SQL_BLOB,
    SQL_LIST, /* only as a parameter, and of at most as many values as the driver takes rows */
};

struct sql_value {
    enum sql_type type;
    union {
        struct span bytes;
        int64_t integer;
        struct {
            const struct sql_value *first;
            uint32_t count;
            uint32_t stride;
        } list;
    };
};

static inline struct sql_value sql_bytes(enum sql_type type, struct span bytes)
{
    return (struct sql_value){.type = type,
                              .bytes = {bytes.length > 0 ? bytes.bytes : "", bytes.length}};
}

static inline struct sql_value sql_string(const char *string)
{
    return sql_bytes(SQL_TEXT, (struct span){string, strlen(string)});
}

static inline struct sql_value sql_integer(uint64_t integer)
{
    return (struct sql_value){.type = SQL_INTEGER, .integer = (int64_t)integer};
}

static inline struct sql_value sql_list(const struct sql_value *first, size_t count, size_t stride)
{
    return (struct sql_value){.type = SQL_LIST, .list = {first, (uint32_t)count, (uint32_t)stride}};
}

static inline bool sql_equals(struct span bytes, const char *string)
{
    return bytes.length == strlen(string) && memcmp(bytes.bytes, string, bytes.length) == 0;
}

enum column_kind {
    COLUMN_OTHER, /* such as a date: the database reads and prints it in its own way */
    COLUMN_ANY,   /* holds strings and numbers, and knows which is which */
    COLUMN_BYTES,
    COLUMN_TEXT,
    COLUMN_UUID,
    COLUMN_JSON,
    COLUMN_BOOLEAN,
    COLUMN_INTEGER,
    COLUMN_DECIMAL,
    COLUMN_REAL,
};

struct sql_column {
    char name[SQL_NAME_BYTES];
    char member[SQL_NAME_BYTES];  /* its name in the configuration, and so in JSON */
    char type[SQL_NAME_BYTES];    /* in the driver's words, and for its use */
    char charset[SQL_NAME_BYTES]; /* unless it has all of Unicode */
    const char *read_suffix;      /* follows its name in a SELECT, if it is not NULL */
    enum column_kind kind;
    uint64_t length_max; /* 0 if there is none */
    int64_t scale;       /* the digits that a decimal keeps after its point */
    bool counts_bytes;   /* length_max does, and not characters */
    bool is_padded;      /* to length_max */
    bool is_single;      /* a float that is read as a double */
    bool is_generated;
};

/* Only in its one canonical spelling. */
bool sql_is_integer(struct span text, int64_t *number);
/* The result is within `digits`. */
struct span sql_spell_integer(int64_t number, char digits[SQL_INTEGER_BYTES]);
/* As JSON spells one. */
bool sql_is_number(struct span text);
/* How many bytes at its start are UTF-8 without a NUL, which is what all databases take as text. */
size_t sql_text_length(struct span bytes);

/* The number in a cell of a result, or 0. */
int64_t sql_cell_integer(struct sql_value cell);
/* Cuts it short if it must. */
void sql_cell_copy(struct sql_value cell, char name[SQL_NAME_BYTES]);

/*
 * Makes a parameter of bytes for a column. Returns NULL, or else why the column cannot hold them.
 * What the database is sure to refuse by itself may be left to it.
 */
typedef const char *sql_fitter(const struct sql_column *column, struct span bytes,
                               struct sql_value *value);

/* For a database whose columns hold only their own type. */
sql_fitter sql_fit_typed;
