#include "proto/line.h"

size_t line_find(struct parser *parser, struct span input, size_t limit_bytes)
{
    size_t length = min_u64(input.length, limit_bytes);
    size_t from = min_u64(parser->searched_bytes, length);
    const char *end = memchr(input.bytes + from, '\n', length - from);

    if (end == NULL) {
        parser->searched_bytes = (uint32_t)max_u64(parser->searched_bytes, length);
        return 0;
    }
    parser->searched_bytes = 0;
    return (size_t)(end + 1 - input.bytes);
}

struct span word_next(struct span *text)
{
    size_t start = 0;

    while (start < text->length && text->bytes[start] == ' ')
        start++;

    const char *first = text->bytes + start;
    struct span word = {first, (size_t)(word_end(first, text->bytes + text->length) - first)};

    *text = span_after(*text, start + word.length);
    return word;
}

void line_split(struct span bytes, struct line *line)
{
    size_t length = bytes.length - 1;

    if (length > 0 && bytes.bytes[length - 1] == '\r')
        length--;
    line->length = bytes.length;
    line->text = (struct span){bytes.bytes, strnlen(bytes.bytes, length)};

    struct span rest = line->text;

    for (line->word_count = 0; line->word_count < LINE_WORDS_MAX; line->word_count++) {
        line->words[line->word_count] = word_next(&rest);
        if (line->words[line->word_count].length == 0)
            break;
    }
}

struct span line_from(const struct line *line, unsigned index)
{
    return span_after(line->text, (size_t)(line->words[index].bytes - line->text.bytes));
}

static bool is_blank(char byte)
{
    return byte == ' ' || (byte >= '\t' && byte <= '\r');
}

/*
 * The syntax of strtoull(): blanks, a sign and digits. Whatever follows another blank is ignored.
 */
static bool read_number(struct span word, bool *is_negative, uint64_t *magnitude)
{
    const char *at = word.bytes;
    const char *end = word.bytes + word.length;

    while (at < end && is_blank(*at))
        at++;
    *is_negative = at < end && *at == '-';
    if (at < end && (*at == '-' || *at == '+'))
        at++;

    const char *first_digit = at;

    for (*magnitude = 0; at < end && *at >= '0' && *at <= '9'; at++) {
        if (__builtin_mul_overflow(*magnitude, 10, magnitude) ||
            __builtin_add_overflow(*magnitude, *at - '0', magnitude))
            return false;
    }
    return at > first_digit && (at == end || is_blank(*at));
}

bool word_to_u64(struct span word, uint64_t *number)
{
    bool is_negative;

    return read_number(word, &is_negative, number) && (!is_negative || *number == 0);
}

bool word_to_u32(struct span word, uint32_t *number)
{
    uint64_t wide;

    if (!word_to_u64(word, &wide))
        return false;
    *number = (uint32_t)wide;
    return true;
}

bool word_to_i32(struct span word, int32_t *number)
{
    bool is_negative;
    uint64_t magnitude;

    if (!read_number(word, &is_negative, &magnitude) ||
        magnitude > (uint64_t)INT64_MAX + is_negative)
        return false;
    *number = (int32_t)(is_negative ? -magnitude : magnitude);
    return true;
}

bool word_to_length(struct span word, uint32_t *length)
{
    uint64_t wide;

    if (!word_to_u64(word, &wide) || wide > INT32_MAX - 2)
        return false;
    *length = (uint32_t)wide;
    return true;
}
