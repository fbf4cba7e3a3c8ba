#include "base/suggest.h"

#include <ctype.h>
#include <string.h>

#define WORD_BYTES_MAX 64

/* Levenshtein's distance, blind to case. */
static size_t edit_distance(const char *from, const char *to)
{
    size_t row[WORD_BYTES_MAX + 1];
    size_t to_length = strnlen(to, WORD_BYTES_MAX);

    for (size_t j = 0; j < ARRAY_LENGTH(row); j++)
        row[j] = j;
    for (size_t i = 0; from[i] != '\0'; i++) {
        size_t diagonal = row[0]++;

        for (size_t j = 1; j <= to_length; j++) {
            bool same = tolower((unsigned char)from[i]) == tolower((unsigned char)to[j - 1]);
            size_t replace = diagonal + (same ? 0 : 1);

            diagonal = row[j];
            row[j] = min_u64(replace, min_u64(row[j], row[j - 1]) + 1);
        }
    }
    return row[to_length];
}

bool suggest(struct suggestion *suggestion, const char *candidate)
{
    size_t length = strlen(suggestion->typed);
    size_t distance = edit_distance(suggestion->typed, candidate);
    bool is_part = length >= 3 && (strcasestr(candidate, suggestion->typed) != NULL ||
                                   strcasestr(suggestion->typed, candidate) != NULL);

    if (distance > (length + 2) / 3 && !is_part)
        return false;
    if (suggestion->best != NULL && distance >= suggestion->distance)
        return false;
    suggestion->best = candidate;
    suggestion->distance = distance;
    return true;
}
