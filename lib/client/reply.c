#include "client/reply.h"

#include <string.h>

static const struct {
    const char *text; /* the whole line, or its start if this ends in a space */
    enum reply_kind kind;
} forms[] = {
    {"OK", REPLY_OK},
    {"VALUE ", REPLY_VALUE},
    {"END", REPLY_END},
    {"STORED", REPLY_STORED},
    {"COMMITTED", REPLY_COMMITTED},
    {"LEASE ", REPLY_LEASE},
    {"STATEMENT ", REPLY_STATEMENT},
    {"PENDING ", REPLY_PENDING},
    {"DELETED", REPLY_DELETED},
    {"ABORT", REPLY_ABORT},
    {"BACKOFF", REPLY_BACK_OFF},
    {"NOT_STORED", REPLY_NOT_STORED},
    {"NOT_FOUND", REPLY_NOT_FOUND},
    {"UNKNOWN", REPLY_UNKNOWN},
    {"SERVER_ERROR outcome unknown", REPLY_UNKNOWN},
    {"SERVER_ERROR ", REPLY_SERVER_ERROR},
    {"CLIENT_ERROR ", REPLY_CLIENT_ERROR},
};

/* Takes a word, and the space after it, off `text`. */
static struct span take_word(struct span *text)
{
    const char *space = memchr(text->bytes, ' ', text->length);
    struct span word = {text->bytes, space != NULL ? (size_t)(space - text->bytes) : text->length};
    size_t taken = word.length + (space != NULL);

    *text = (struct span){text->bytes + taken, text->length - taken};
    return word;
}

static bool read_number(struct span word, uint64_t limit, uint64_t *number)
{
    *number = 0;
    for (size_t i = 0; i < word.length; i++) {
        if (word.bytes[i] < '0' || word.bytes[i] > '9' ||
            __builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, word.bytes[i] - '0', number))
            return false;
    }
    return word.length > 0 && *number <= limit;
}

/* Takes the form's start off reply->text. */
static enum reply_kind read_line(struct reply *reply)
{
    struct span line = reply->text;

    for (size_t i = 0; i < ARRAY_LENGTH(forms); i++) {
        size_t length = strlen(forms[i].text);

        if (line.length < length || memcmp(line.bytes, forms[i].text, length) != 0)
            continue;
        if (forms[i].text[length - 1] == ' ')
            reply->text = (struct span){line.bytes + length, line.length - length};
        else if (line.length > length)
            continue;
        return forms[i].kind;
    }
    return read_number(line, UINT64_MAX, &reply->number) ? REPLY_NUMBER : REPLY_MALFORMED;
}

static enum reply_kind read_block(struct span input, struct span length_word, struct reply *reply)
{
    uint64_t length;

    if (!read_number(length_word, VALUE_BYTES_MAX, &length))
        return REPLY_MALFORMED;
    if (input.length - reply->length < length + 2)
        return REPLY_PARTIAL;
    reply->value = (struct span){input.bytes + reply->length, length};
    reply->length += length + 2;
    return memcmp(reply->value.bytes + length, "\r\n", 2) == 0 ? reply->kind : REPLY_MALFORMED;
}

static enum reply_kind read_value(struct span input, struct reply *reply)
{
    struct span rest = reply->text;

    reply->text = take_word(&rest);
    if (!read_number(take_word(&rest), UINT32_MAX, &reply->number))
        return REPLY_MALFORMED;
    return read_block(input, rest, reply);
}

static enum reply_kind read_statement(struct span input, struct reply *reply)
{
    struct span rest = reply->text;

    if (!read_number(take_word(&rest), UINT64_MAX, &reply->number))
        return REPLY_MALFORMED;
    reply->text = take_word(&rest);
    return read_block(input, rest, reply);
}

static enum reply_kind read_pending(struct reply *reply)
{
    reply->value = reply->text;
    reply->text = take_word(&reply->value);
    return reply->text.length > 0 && reply->value.length > 0 ? REPLY_PENDING : REPLY_MALFORMED;
}

struct reply reply_parse(struct span input)
{
    size_t searched = min_u64(input.length, REPLY_LINE_BYTES_MAX);
    const char *end = memmem(input.bytes, searched, "\r\n", 2);
    struct reply reply = {.text = {input.bytes, searched}};

    if (end == NULL) {
        reply.kind = searched < REPLY_LINE_BYTES_MAX ? REPLY_PARTIAL : REPLY_MALFORMED;
        return reply;
    }
    reply.text.length = (size_t)(end - input.bytes);
    reply.length = reply.text.length + 2;
    reply.kind = read_line(&reply);
    if (reply.kind == REPLY_VALUE)
        reply.kind = read_value(input, &reply);
    else if (reply.kind == REPLY_STATEMENT)
        reply.kind = read_statement(input, &reply);
    else if (reply.kind == REPLY_PENDING)
        reply.kind = read_pending(&reply);
    return reply;
}
