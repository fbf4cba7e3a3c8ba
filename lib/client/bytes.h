/* A growing run of bytes. All zero is empty. Once memory has run out, additions do nothing. */
#pragma once

#include "base/util.h"

#include <string.h>

struct bytes {
    char *start;
    size_t length;
    size_t capacity;
    bool failed;
};

/* Returns room for at least `length` more, or NULL. */
char *bytes_reserve(struct bytes *bytes, size_t length);

void bytes_add(struct bytes *bytes, const void *data, size_t length);
void bytes_free(struct bytes *bytes);

static inline void bytes_add_text(struct bytes *bytes, const char *text)
{
    bytes_add(bytes, text, strlen(text));
}

/* These two put a space first. */
void bytes_add_word(struct bytes *bytes, const char *word);
void bytes_add_number(struct bytes *bytes, uint64_t number);

/* Ends the line, and adds a data block with its own end. */
void bytes_add_block(struct bytes *bytes, const void *data, size_t length);

static inline struct span bytes_span(const struct bytes *bytes)
{
    return (struct span){bytes->start, bytes->length};
}
