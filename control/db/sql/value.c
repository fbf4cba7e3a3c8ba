#include "db/sql/value.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

/* Far more digits than any column has. */
#define EXPONENT_MAX 1000000

static size_t count_digits(struct span text, size_t from)
{
    size_t end = from;

    while (end < text.length && isdigit((uint8_t)text.bytes[end]))
        end++;
    return end - from;
}

static bool skip_one_of(struct span text, size_t *at, const char *choices)
{
    bool is_there =
        *at < text.length && text.bytes[*at] != '\0' && strchr(choices, text.bytes[*at]) != NULL;

    *at += is_there;
    return is_there;
}

/* Returns where a number's whole part ends, or 0 if it is badly spelled. */
static size_t skip_whole_part(struct span text)
{
    size_t at = text.length > 0 && text.bytes[0] == '-';
    size_t digits = count_digits(text, at);

    return digits == 0 || (digits > 1 && text.bytes[at] == '0') ? 0 : at + digits;
}

static bool is_whole_number(struct span text)
{
    return text.length > 0 && skip_whole_part(text) == text.length && !sql_equals(text, "-0");
}

bool sql_is_integer(struct span text, int64_t *number)
{
    if (!is_whole_number(text))
        return false;

    bool is_negative = text.bytes[0] == '-';

    *number = 0;
    for (size_t i = is_negative; i < text.length; i++) {
        int digit = text.bytes[i] - '0';

        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, is_negative ? -digit : digit, number))
            return false;
    }
    return true;
}

struct span sql_spell_integer(int64_t number, char digits[SQL_INTEGER_BYTES])
{
    return (struct span){digits, (size_t)snprintf(digits, SQL_INTEGER_BYTES, "%" PRId64, number)};
}

/* Also finds how many places after the point it needs. That is negative for 100. */
static bool parse_number(struct span text, int64_t *places)
{
    size_t point = skip_whole_part(text);
    size_t at = point;

    if (point == 0 || (skip_one_of(text, &at, ".") && count_digits(text, at) == 0))
        return false;
    at += count_digits(text, at);

    size_t last = at;
    int64_t exponent = 0;

    while (last > 0 && strchr("0.-", text.bytes[last - 1]) != NULL)
        last--;
    if (skip_one_of(text, &at, "eE")) {
        bool is_negative = skip_one_of(text, &at, "+-") && text.bytes[at - 1] == '-';

        if (count_digits(text, at) == 0)
            return false;
        for (size_t end = at + count_digits(text, at); at < end; at++)
            exponent = exponent < EXPONENT_MAX ? exponent * 10 + (text.bytes[at] - '0') : exponent;
        exponent = is_negative ? -exponent : exponent;
    }
    *places = last == 0 ? INT32_MIN : (int64_t)last - (int64_t)point - (last > point) - exponent;
    return at == text.length;
}

bool sql_is_number(struct span text)
{
    int64_t places = 0;

    return parse_number(text, &places);
}

/* RFC 3629, section 4. Returns 0 if no well-formed sequence of two or more bytes starts here. */
static size_t sequence_length(const uint8_t *at, size_t available)
{
    size_t length = *at >= 0xf0 ? 4 : *at >= 0xe0 ? 3 : 2;
    uint8_t least = *at == 0xe0 ? 0xa0 : *at == 0xf0 ? 0x90 : 0x80;
    uint8_t greatest = *at == 0xed ? 0x9f : *at == 0xf4 ? 0x8f : 0xbf;

    if (*at < 0xc2 || *at > 0xf4 || length > available || at[1] < least || at[1] > greatest)
        return 0;
    for (size_t i = 2; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
    }
    return length;
}

size_t sql_text_length(struct span bytes)
{
    size_t length = 0;

    for (size_t step = 1; length < bytes.length && step > 0; length += step) {
        const uint8_t *at = (const uint8_t *)bytes.bytes + length;

        step = *at > 0 && *at < 0x80 ? 1 : sequence_length(at, bytes.length - length);
    }
    return length;
}

int64_t sql_cell_integer(struct sql_value cell)
{
    int64_t number = 0;

    return sql_is_integer(cell.bytes, &number) ? number : 0;
}

void sql_cell_copy(struct sql_value cell, char name[SQL_NAME_BYTES])
{
    snprintf(name, SQL_NAME_BYTES, "%.*s", (int)cell.bytes.length, cell.bytes.bytes);
}

static bool is_uuid(struct span text)
{
    static const char pattern[] = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx";
    size_t at = 0;

    while (pattern[at] != '\0' &&
           skip_one_of(text, &at, pattern[at] == '-' ? "-" : "0123456789abcdef"))
        continue;
    return pattern[at] == '\0' && at == text.length;
}

/* Databases refuse text that is too long, unless the excess is blank: that they drop. */
static const char *check_ending(const struct sql_column *column, struct span text)
{
    uint64_t length = 0;

    if (text.length == 0 || !isspace((uint8_t)text.bytes[text.length - 1]))
        return NULL;
    if (column->is_padded && text.bytes[text.length - 1] == ' ')
        return "it ends in a space, which would be taken for padding";
    for (size_t i = 0; i < text.length; i++)
        length += column->counts_bytes || (text.bytes[i] & 0xc0) != 0x80;
    return column->length_max != 0 && length > column->length_max ? "it is too long" : NULL;
}

const char *sql_fit_typed(const struct sql_column *column, struct span bytes,
                          struct sql_value *value)
{
    int64_t places = 0;

    *value = sql_bytes(SQL_TEXT, bytes);
    switch (column->kind) {
    case COLUMN_BYTES:
        value->type = SQL_BLOB;
        return column->is_padded && bytes.length < column->length_max ? "it would be padded" : NULL;
    case COLUMN_INTEGER:
        value->type = SQL_NUMBER;
        return is_whole_number(bytes) ? NULL : "it is not an integer in its plain spelling";
    case COLUMN_BOOLEAN:
        return is_whole_number(bytes) || sql_equals(bytes, "true") || sql_equals(bytes, "false")
                   ? NULL
                   : "it takes true or false";
    case COLUMN_DECIMAL:
        if (!parse_number(bytes, &places))
            return "it is not a number";
        return places > column->scale ? "it would be rounded" : NULL;
    case COLUMN_UUID:
        return is_uuid(bytes) ? NULL : "it is not a UUID in lower case, with hyphens";
    default:
        if (sql_text_length(bytes) < bytes.length)
            return "it is not UTF-8, or has a NUL";
        return check_ending(column, bytes);
    }
}
