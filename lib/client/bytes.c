#include "client/bytes.h"

#include <stdlib.h>

#define CAPACITY_MIN 512

char *bytes_reserve(struct bytes *bytes, size_t length)
{
    if (bytes->failed)
        return NULL;
    if (bytes->start == NULL || length > bytes->capacity - bytes->length) {
        size_t capacity = max_u64(bytes->length + length, 2 * bytes->capacity + CAPACITY_MIN);
        char *start = realloc(bytes->start, capacity);

        if (start == NULL) {
            bytes->failed = true;
            return NULL;
        }
        bytes->start = start;
        bytes->capacity = capacity;
    }
    return bytes->start + bytes->length;
}

void bytes_add(struct bytes *bytes, const void *data, size_t length)
{
    char *room = bytes_reserve(bytes, length);

    if (room != NULL && length > 0) {
        memcpy(room, data, length);
        bytes->length += length;
    }
}

void bytes_free(struct bytes *bytes)
{
    free(bytes->start);
    *bytes = (struct bytes){0};
}

void bytes_add_word(struct bytes *bytes, const char *word)
{
    bytes_add_text(bytes, " ");
    bytes_add_text(bytes, word);
}

void bytes_add_number(struct bytes *bytes, uint64_t number)
{
    char digits[sizeof("18446744073709551615")] = "";
    char *first = &digits[sizeof(digits) - 1];

    do {
        *--first = (char)('0' + number % 10);
        number /= 10;
    } while (number > 0);
    bytes_add_word(bytes, first);
}

void bytes_add_block(struct bytes *bytes, const void *data, size_t length)
{
    bytes_add_text(bytes, "\r\n");
    bytes_add(bytes, data, length);
    bytes_add_text(bytes, "\r\n");
}
