#include "db/sql/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KEPT_BYTES_MAX (4 * MIB)

char *text_reserve(struct text *text, size_t length)
{
    if (!text->has_failed && text->length + length >= text->capacity) {
        size_t capacity = max_u64(text->length + length + 64, 2 * text->capacity);
        char *bytes = realloc(text->bytes, capacity);

        text->has_failed = bytes == NULL;
        if (bytes != NULL) {
            text->bytes = bytes;
            text->capacity = capacity;
        }
    }
    return text->has_failed ? NULL : text->bytes + text->length;
}

void text_add_span(struct text *text, struct span bytes)
{
    char *end = text_reserve(text, bytes.length);

    if (end == NULL)
        return;
    if (bytes.length > 0)
        memcpy(end, bytes.bytes, bytes.length);
    end[bytes.length] = '\0';
    text->length += bytes.length;
}

void text_add(struct text *text, const char *string)
{
    text_add_span(text, (struct span){string, strlen(string)});
}

void text_print(struct text *text, const char *format, ...)
{
    va_list arguments;
    char *printed = NULL;

    va_start(arguments, format);
    if (vasprintf(&printed, format, arguments) < 0) {
        text->has_failed = true;
    } else {
        text_add(text, printed);
        free(printed);
    }
    va_end(arguments);
}

void text_add_quoted(struct text *text, const char *name, char quote)
{
    text_add_span(text, (struct span){&quote, 1});
    for (; *name != '\0'; name++) {
        if (*name == quote)
            text_add_span(text, (struct span){name, 1});
        text_add_span(text, (struct span){name, 1});
    }
    text_add_span(text, (struct span){&quote, 1});
}

void text_clear(struct text *text)
{
    if (text->has_failed || text->capacity > KEPT_BYTES_MAX)
        text_free(text);
    text->length = 0;
}

void text_free(struct text *text)
{
    free(text->bytes);
    *text = (struct text){0};
}
