/* Getting bytes into SQLite's columns so that the same bytes come out. */
#include "db/sqlite.h"

#include <inttypes.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>

#define NUMBER_BYTES_MAX 32

enum affinity sqlite_affinity(const char *declared_type, bool table_is_strict)
{
    static const struct {
        const char *part;
        enum affinity affinity;
    } rules[] = {
        {"INT", AFFINITY_INTEGER}, {"CHAR", AFFINITY_TEXT}, {"CLOB", AFFINITY_TEXT},
        {"TEXT", AFFINITY_TEXT},   {"BLOB", AFFINITY_BLOB}, {"REAL", AFFINITY_REAL},
        {"FLOA", AFFINITY_REAL},   {"DOUB", AFFINITY_REAL},
    };

    if (declared_type[0] == '\0' || (table_is_strict && strcasecmp(declared_type, "ANY") == 0))
        return AFFINITY_NONE;
    for (size_t i = 0; i < ARRAY_LENGTH(rules); i++) {
        if (strcasestr(declared_type, rules[i].part) != NULL)
            return rules[i].affinity;
    }
    return AFFINITY_NUMERIC;
}

static bool terminate(struct span text, char copy[NUMBER_BYTES_MAX])
{
    if (text.length == 0 || text.length >= NUMBER_BYTES_MAX)
        return false;
    *(char *)mempcpy(copy, text.bytes, text.length) = '\0';
    return strlen(copy) == text.length;
}

/* Only in its one canonical spelling. */
bool sqlite_is_integer(struct span text, int64_t *number)
{
    char given[NUMBER_BYTES_MAX];
    char printed[NUMBER_BYTES_MAX];

    if (!terminate(text, given))
        return false;
    *number = strtoll(given, NULL, 10);
    snprintf(printed, sizeof(printed), "%" PRId64, *number);
    return strcmp(given, printed) == 0;
}

/* Only as SQLite prints it. Other columns than REAL would turn a whole number into an integer. */
static bool is_real(struct span text, enum affinity affinity, double *number)
{
    char given[NUMBER_BYTES_MAX];
    char printed[NUMBER_BYTES_MAX];

    if (!terminate(text, given))
        return false;
    *number = strtod(given, NULL);
    if (!(*number > -1e15 && *number < 1e15))
        return false;
    sqlite3_snprintf(sizeof(printed), printed, "%!.15g", *number);
    return strcmp(given, printed) == 0 &&
           (affinity == AFFINITY_REAL || *number != (double)(int64_t)*number);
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

/* Other programs fail on text that is not UTF-8, or stop reading at a NUL. */
static bool is_text(struct span bytes)
{
    bool is_ascii = true;

    for (size_t i = 0; i < bytes.length; i++) {
        if (bytes.bytes[i] == '\0')
            return false;
        is_ascii &= (unsigned char)bytes.bytes[i] < 0x80;
    }
    if (is_ascii)
        return true;

    json_t *checked = json_stringn(bytes.bytes, bytes.length);
    bool is_utf8 = checked != NULL;

    json_decref(checked);
    return is_utf8;
}

int sqlite_bind_exact(sqlite3_stmt *statement, int index, struct span bytes, enum affinity affinity)
{
    bool converts = affinity >= AFFINITY_INTEGER;
    /* A null pointer would bind NULL. */
    const char *start = bytes.length > 0 ? bytes.bytes : "";
    int64_t integer = 0;
    double real = 0;

    if (converts && affinity != AFFINITY_REAL && sqlite_is_integer(bytes, &integer))
        return sqlite3_bind_int64(statement, index, integer);
    if (converts && is_real(bytes, affinity, &real))
        return sqlite3_bind_double(statement, index, real);
    if (affinity == AFFINITY_BLOB || (converts && looks_numeric(bytes)) || !is_text(bytes))
        return sqlite3_bind_blob64(statement, index, start, bytes.length, SQLITE_STATIC);
    return sqlite3_bind_text64(statement, index, start, bytes.length, SQLITE_STATIC, SQLITE_UTF8);
}
