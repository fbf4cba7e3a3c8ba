/* Bytes that grow. Adding never fails: a lack of memory is remembered, and asked for at the end. */
#pragma once

#include "base/util.h"

/* Starts as all zeros. */
struct text {
    char *bytes; /* terminated, once anything has been added */
    size_t length;
    size_t capacity;
    bool has_failed;
};

/* Room for this many bytes after the end, and a terminator; or NULL. The length stays. */
char *text_reserve(struct text *text, size_t length);

void text_add_span(struct text *text, struct span bytes);
void text_add(struct text *text, const char *string);
void text_print(struct text *text, const char *format, ...) PRINTF_LIKE(2, 3);
/* Between quotes, with those within it doubled. */
void text_add_quoted(struct text *text, const char *name, char quote);

/* Makes it empty, and gives back the memory of an unusually long one. */
void text_clear(struct text *text);
void text_free(struct text *text);

static inline struct span text_span(const struct text *text)
{
    return (struct span){text->length > 0 ? text->bytes : "", text->length};
}
