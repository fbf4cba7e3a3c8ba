/*
 * The requests that make up most traffic, in the spelling that clients use, read in one pass.
 * Whatever is not recognised here is left to the general parser, which gives the same request for
 * whatever is. So nothing here reports an error, and everything may give up.
 */
#include "proto/text.h"

#define SHORTEST_BYTES (sizeof("mg k\r\n") - 1)
#define DIGITS_MAX 9 /* always fits in 31 bits */
#define LETTER(letter) (1U << ((letter) - 'a'))

/* The flags of mg that have no argument and need no more than an option. */
#define PLAIN_FLAGS                                                                      \
    (LETTER('c') | LETTER('f') | LETTER('h') | LETTER('k') | LETTER('q') | LETTER('s') | \
     LETTER('t') | LETTER('v'))
#define OPAQUE_FLAG (1U << 31)

/* Returns what follows the key, which is two bytes at least, or NULL. */
static inline const char *read_key(const char *at, const char *end, struct span *key)
{
    const char *after = find_low_byte(at, end);

    *key = (struct span){at, (size_t)(after - at)};
    return key->length - 1 < KEY_BYTES_MAX && end - after >= 2 ? after : NULL;
}

/* Reads a space and a number, and passes a NULL `at` on. */
static inline const char *read_number(const char *at, const char *end, uint32_t *number)
{
    if (at == NULL || at == end || *at != ' ')
        return NULL;

    const char *first = ++at;
    uint32_t sum = 0;

    for (; at < end && (uint8_t)(*at - '0') < 10; at++)
        sum = sum * 10 + (uint8_t)(*at - '0');
    *number = sum;
    return at > first && at - first <= DIGITS_MAX ? at : NULL;
}

static inline const char *parse_get(const char *at, const char *end, enum verb verb,
                                    struct request *request)
{
    struct span key;

    at = read_key(at, end, &key);
    if (at == NULL || !is_line_end(at))
        return NULL;
    request_start(request, COMMAND_GET, (uint8_t)verb, key);
    request->options = REQUEST_VALUE;
    return at + 2;
}

static inline const char *parse_set(const char *at, const char *end, uint32_t item_max_bytes,
                                    struct request *request)
{
    struct span key;
    uint32_t flags = 0;
    uint32_t exptime = 0;
    uint32_t length = 0;

    at = read_key(at, end, &key);
    at = read_number(at, end, &flags);
    at = read_number(at, end, &exptime);
    at = read_number(at, end, &length);
    if (at == NULL || length > item_max_bytes)
        return NULL;

    bool quiet = end - at >= 8 && memcmp(at, " noreply", 8) == 0;

    if (quiet)
        at += 8;
    if ((size_t)(end - at) < length + 4 || !is_line_end(at) || !is_line_end(at + 2 + length))
        return NULL;
    request_start(request, COMMAND_STORE, VERB_STORE, key);
    request->flags = flags;
    request->exptime = exptime;
    request->value = (struct span){at + 2, length};
    request->quiet = quiet;
    return at + length + 4;
}

static inline const char *parse_meta_get(const char *at, const char *end, struct request *request)
{
    struct span key;
    const char *flags = read_key(at, end, &key);
    uint32_t seen = 0;

    if (flags == NULL)
        return NULL;
    for (at = flags; at[0] == ' ';) {
        const char *after = at + 2;
        uint32_t flag = 0;

        if (at[1] >= 'a' && at[1] <= 'z') {
            flag = LETTER(at[1]) & PLAIN_FLAGS;
        } else if (at[1] == 'O') {
            after = find_low_byte(after, end);
            flag = after - (at + 1) <= META_OPAQUE_BYTES_MAX ? OPAQUE_FLAG : 0;
        }
        if ((flag & ~seen) == 0 || end - after < 2)
            return NULL;
        seen |= flag;
        at = after;
    }
    if (!is_line_end(at))
        return NULL;
    request_start(request, COMMAND_GET, VERB_META_GET, key);
    request->options = seen & LETTER('v') ? REQUEST_META | REQUEST_VALUE : REQUEST_META;
    request->quiet = seen & LETTER('q');
    request->echo = (struct span){flags, (size_t)(at - flags)};
    return at + 2;
}

size_t common_parse(struct span input, uint32_t item_max_bytes, struct request *request)
{
    const char *start = input.bytes;
    const char *end = input.bytes + input.length;
    const char *after = NULL;

    if (input.length < SHORTEST_BYTES)
        return 0;
    if (memcmp(start, "get ", 4) == 0)
        after = parse_get(start + 4, end, VERB_GET, request);
    else if (memcmp(start, "mg ", 3) == 0)
        after = parse_meta_get(start + 3, end, request);
    else if (memcmp(start, "set ", 4) == 0)
        after = parse_set(start + 4, end, item_max_bytes, request);
    else if (memcmp(start, "gets ", 5) == 0)
        after = parse_get(start + 5, end, VERB_GETS, request);
    return after != NULL ? (size_t)(after - start) : 0;
}
