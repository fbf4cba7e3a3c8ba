/* Values in the forms that PostgreSQL's protocol has for them. */
#include "db/postgres/postgres.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <stdlib.h>

/* Fixed in the server's pg_type.dat. */
enum { OID_BYTEA = 17, OID_TEXT = 25, OID_BYTEA_ARRAY = 1001 };

/* The best plan for a longer list depends on its length, and on the table's size just now. */
#define PLANNED_LIST_MAX 16

struct postgres_name postgres_name_of(const struct sql_prepared *prepared)
{
    struct postgres_name name;

    snprintf(name.text, sizeof(name.text), "weir_%" PRIu32, prepared->id);
    return name;
}

static void add_word(struct text *text, uint32_t word)
{
    word = htonl(word);
    text_add_span(text, (struct span){(const char *)&word, sizeof(word)});
}

static struct span bytes_of(const struct sql_value *value, char digits[SQL_INTEGER_BYTES])
{
    return value->type == SQL_INTEGER ? sql_spell_integer(value->integer, digits) : value->bytes;
}

/* As array_recv() takes it: dimensions, flags, type, length, lower bound, and the elements. */
static void add_array(struct text *text, const struct sql_value *list, Oid type)
{
    uint32_t header[] = {1, 0, type == OID_BYTEA_ARRAY ? OID_BYTEA : OID_TEXT, list->list.count, 1};
    char digits[SQL_INTEGER_BYTES];

    for (size_t i = 0; i < ARRAY_LENGTH(header); i++)
        add_word(text, header[i]);
    for (size_t i = 0; i < list->list.count; i++) {
        const struct sql_value *value = list->list.first + i * list->list.stride;
        struct span bytes = value->type != SQL_NULL ? bytes_of(value, digits) : SPAN("");

        add_word(text, value->type != SQL_NULL ? (uint32_t)bytes.length : UINT32_MAX);
        text_add_span(text, bytes);
    }
}

/* Lays the parameters end to end, each with a terminator. A NULL has the length -1. */
static int lay_out(struct postgres_db *postgres, const struct sql_prepared *prepared,
                   const struct sql_call *call, int *lengths, int *is_binary)
{
    const struct postgres_plan *plan = prepared->handle;
    struct text *text = &postgres->parameters;
    char digits[SQL_INTEGER_BYTES];

    for (size_t i = 0; i < prepared->slot_count; i++) {
        const struct sql_value *value = &call->values[prepared->slots[i]];
        size_t start = text->length;

        is_binary[i] = value->type == SQL_LIST || plan->types[i] == OID_BYTEA;
        if (value->type == SQL_LIST)
            add_array(text, value, plan->types[i]);
        else
            text_add_span(text, bytes_of(value, digits));
        lengths[i] = (int)(text->length - start);
        text_add_span(text, SPAN("\0"));
        if (text->has_failed)
            return sql_fail_memory(&postgres->sql);
        if (!is_binary[i] && strlen(text->bytes + start) != (size_t)lengths[i])
            return error_set(postgres->sql.error, call->blame != BLAME_NOBODY ? -DB_REFUSED : EIO,
                             "PostgreSQL's text cannot hold a NUL");
    }
    return 0;
}

static int send_laid_out(struct postgres_db *postgres, const struct sql_prepared *prepared,
                         const struct sql_call *call, const char **values, const int *lengths,
                         const int *is_binary)
{
    const struct postgres_plan *plan = prepared->handle;
    const char *at = postgres->parameters.bytes;
    int count = (int)prepared->slot_count;
    bool has_long_list = false;

    for (int i = 0; i < count; i++) {
        const struct sql_value *value = &call->values[prepared->slots[i]];

        has_long_list |= value->type == SQL_LIST && value->list.count > PLANNED_LIST_MAX;
        values[i] = value->type != SQL_NULL ? at : NULL;
        at += lengths[i] + 1;
    }

    int is_sent = has_long_list
                      ? PQsendQueryParams(postgres->handle, plan->text, count, plan->types, values,
                                          lengths, is_binary, 0)
                      : PQsendQueryPrepared(postgres->handle, postgres_name_of(prepared).text,
                                            count, values, lengths, is_binary, 0);

    return is_sent ? 0 : postgres_fail_lost(postgres);
}

int postgres_send(struct postgres_db *postgres, const struct sql_prepared *prepared,
                  const struct sql_call *call)
{
    size_t count = prepared->slot_count;
    const char **values = calloc(count + 1, sizeof(*values) + 2 * sizeof(int));

    if (values == NULL)
        return sql_fail_memory(&postgres->sql);

    int *lengths = (int *)(values + count);
    int status = lay_out(postgres, prepared, call, lengths, lengths + count);

    if (status == 0)
        status = send_laid_out(postgres, prepared, call, values, lengths, lengths + count);
    postgres->waiting_bytes += postgres->parameters.length;
    text_clear(&postgres->parameters);
    free(values);
    return status;
}

/* `*decoded` is set to what must be freed afterwards. Returns false if memory ran out. */
static bool read_cell(const PGresult *result, int row, int column, struct sql_value *cell,
                      unsigned char **decoded)
{
    struct span bytes = {PQgetvalue(result, row, column), (size_t)PQgetlength(result, row, column)};
    bool is_encoded = PQftype(result, column) == OID_BYTEA;

    if (is_encoded) {
        *decoded = PQunescapeBytea((const unsigned char *)bytes.bytes, &bytes.length);
        bytes.bytes = (const char *)*decoded;
    }
    *cell = sql_bytes(PQgetisnull(result, row, column) ? SQL_NULL : SQL_BLOB, bytes);
    return bytes.bytes != NULL;
}

int postgres_visit_rows(struct postgres_db *postgres, const PGresult *result,
                        const struct sql_call *call)
{
    int width = PQnfields(result);
    struct sql_value *cells = calloc((size_t)width + 1, sizeof(*cells));
    unsigned char **decoded = calloc((size_t)width + 1, sizeof(*decoded));
    bool is_read = cells != NULL && decoded != NULL;

    for (int row = 0; is_read && row < PQntuples(result); row++) {
        for (int i = 0; i < width; i++)
            is_read &= read_cell(result, row, i, &cells[i], &decoded[i]);
        if (is_read)
            call->visit(call->context, cells);
        for (int i = 0; i < width; i++)
            PQfreemem(decoded[i]);
    }
    free(cells);
    free(decoded);
    return is_read ? 0 : sql_fail_memory(&postgres->sql);
}
