/* Rows as a JSON array of arrays: one argument, from which JSON_TABLE makes a table. */
#pragma once

#include "loadgen/spell.h"
#include "transaction.h"

struct json_rows {
    size_t length;
    char text[1536];
};

/* The values are numbers from 0, and text that needs no escapes. */
static inline void json_rows_add(struct json_rows *rows, const struct arguments *row)
{
    char *end = put(rows->text + rows->length, rows->length == 0 ? SPAN("[") : SPAN(","));

    for (const weir_argument *value = row->values; value < row->values + row->count; value++) {
        ASSERT(end + value->length + 2 * NUMBER_DIGITS_MAX < rows->text + sizeof(rows->text));
        *end++ = value == row->values ? '[' : ',';
        if (value->text == NULL)
            end = put_number(end, (uint64_t)value->integer);
        else
            end = put(put(put(end, SPAN("\"")), (struct span){value->text, value->length}),
                      SPAN("\""));
    }
    rows->length = (size_t)(put(end, SPAN("]]")) - rows->text) - 1;
}

/* There must be a row. */
static inline weir_argument json_rows_argument(const struct json_rows *rows)
{
    return weir_text_n(rows->text, rows->length + 1);
}
