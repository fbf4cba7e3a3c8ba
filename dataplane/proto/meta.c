/*
 * The meta commands. As in memcached, every command accepts every flag and ignores those that it
 * has no use for. Flags that only shape the reply are read again when it is written.
 */
#include "proto/base64.h"
#include "proto/text.h"

#define BAD_TOKEN "CLIENT_ERROR bad token in command line format"
#define BAD_FLAG "CLIENT_ERROR invalid or duplicate flag"
#define LONG_OPAQUE "CLIENT_ERROR opaque token too long"
#define MANY_FLAGS "CLIENT_ERROR options flags too long"

struct flags {
    uint8_t position['z' + 1]; /* of each flag among the words, or 0 */
    char mode;
    bool has_long_opaque;
    int32_t exptime;
    int32_t vivify_exptime;
    int32_t recache_s;
    uint32_t client_flags;
    const char *error;
};

static bool has(const struct flags *flags, char letter)
{
    return flags->position[(uint8_t)letter] > 0;
}

static bool precedes(const struct flags *flags, char first, char second)
{
    return has(flags, first) && flags->position[(uint8_t)first] < flags->position[(uint8_t)second];
}

static uint16_t option_if(bool condition, enum request_option option)
{
    return condition ? (uint16_t)option : 0;
}

static bool decode_key(const struct parse *parse)
{
    struct request *request = parse->request;
    char *scratch = parse->context->key_scratch;

    request->key = (struct span){scratch, base64_decode(scratch, request->key)};
    request->key_is_base64 = true;
    return request->key.length > 0;
}

/* Returns the error in a flag's argument, or NULL. */
static const char *read_argument(const struct parse *parse, struct span word, struct flags *flags)
{
    struct request *request = parse->request;
    struct span argument = span_after(word, 1);

    switch (word.bytes[0]) {
    case 'b':
        return decode_key(parse) ? NULL : "CLIENT_ERROR error decoding key";
    case 'T':
        return word_to_i32(argument, &flags->exptime) ? NULL : BAD_TOKEN;
    case 'N':
        return word_to_i32(argument, &flags->vivify_exptime) ? NULL : BAD_TOKEN;
    case 'R':
        return word_to_i32(argument, &flags->recache_s) ? NULL : BAD_TOKEN;
    case 'C':
        return word_to_u64(argument, &request->cas) ? NULL : BAD_TOKEN;
    case 'F':
        return word_to_u32(argument, &flags->client_flags) || flags->error ? NULL : BAD_FORMAT;
    case 'J':
        return word_to_u64(argument, &request->initial)
                   ? NULL
                   : "CLIENT_ERROR invalid numeric initial value";
    case 'D':
        return word_to_u64(argument, &request->delta) ? NULL
                                                      : "CLIENT_ERROR invalid numeric delta value";
    case 'M':
        if (argument.length != 1)
            return "CLIENT_ERROR incorrect length for M token";
        flags->mode = argument.bytes[0];
        return NULL;
    case 'O':
        flags->has_long_opaque = word.length > META_OPAQUE_BYTES_MAX;
        return NULL;
    default:
        return NULL;
    }
}

/* Reads the words from `first` on. Returns the last error among them, or NULL. */
static const char *read_flags(const struct parse *parse, const struct line *line, unsigned first,
                              struct flags *flags)
{
    struct request *request = parse->request;

    *flags = (struct flags){0};
    request->key = line->words[1];
    request->echo = line_from(line, first);
    request->cas = 0;
    request->delta = 1;
    request->initial = 0;

    for (unsigned i = first; i < line->word_count; i++) {
        uint8_t letter = (uint8_t)line->words[i].bytes[0];

        if (letter >= 127 || (letter <= 'z' && flags->position[letter] > 0))
            return "CLIENT_ERROR duplicate flag";
        if (strchr("bcfhklqstuvCDFIJLMNOPRT", letter) == NULL)
            return "CLIENT_ERROR invalid flag";
        flags->position[letter] = (uint8_t)i;

        const char *error = read_argument(parse, line->words[i], flags);

        if (error != NULL)
            flags->error = error;
    }
    request->quiet = has(flags, 'q');
    request->exptime = flags->exptime;
    return flags->error;
}

/* Returns the error in the key's length or the number of words, or NULL. */
static const char *check_line(const struct line *line, const char *too_many_flags)
{
    if (line->words[1].length > KEY_BYTES_MAX)
        return BAD_FORMAT;
    return line->word_count > META_WORDS_MAX ? too_many_flags : NULL;
}

static struct parsed finish(const struct parse *parse, const struct line *line,
                            const struct flags *flags)
{
    return flags->has_long_opaque ? text_answer(parse, line->length, LONG_OPAQUE)
                                  : parsed_request(line->length);
}

/* Flags take effect in their order, so a new item has the time of N or T, whichever is last. */
static void take_times(struct request *request, const struct flags *flags)
{
    request->options |= option_if(has(flags, 'T'), REQUEST_TOUCH);
    request->options |= option_if(has(flags, 'N'), REQUEST_VIVIFY);
    request->vivify_exptime = precedes(flags, 'N', 'T') ? flags->exptime : flags->vivify_exptime;
}

struct parsed meta_parse_get(const struct parse *parse, const struct line *line)
{
    struct request *request = parse->request;
    struct flags flags;
    const char *error = check_line(line, "CLIENT_ERROR options flags are too long");

    if (error == NULL)
        error = read_flags(parse, line, 2, &flags);
    if (error != NULL)
        return text_answer(parse, line->length, error);

    take_times(request, &flags);
    request->options |= option_if(has(&flags, 'v'), REQUEST_VALUE);
    request->options |= option_if(has(&flags, 'u'), REQUEST_NO_BUMP);
    request->options |= option_if(has(&flags, 'l'), REQUEST_ACCESS_TIME);
    request->options |= option_if(flags.recache_s > 0, REQUEST_RECACHE);
    request->options |= option_if(precedes(&flags, 'R', 'T'), REQUEST_RECACHE_FIRST);
    request->recache_s = flags.recache_s;
    return finish(parse, line, &flags);
}

static bool take_store_mode(struct request *request, const struct flags *flags)
{
    static const char letters[] = {[STORE_SET] = 'S',
                                   [STORE_ADD] = 'E',
                                   [STORE_REPLACE] = 'R',
                                   [STORE_APPEND] = 'A',
                                   [STORE_PREPEND] = 'P'};
    const char *letter = memchr(letters, has(flags, 'M') ? flags->mode : 'S', sizeof(letters));

    if (letter == NULL)
        return false;
    request->mode = (uint8_t)(letter - letters);

    if (request->mode == STORE_APPEND || request->mode == STORE_PREPEND) {
        request->options |= option_if(request->cas != 0, REQUEST_CAS);
    } else if (request->mode != STORE_ADD && has(flags, 'C')) {
        request->mode = STORE_SET;
        request->options |= REQUEST_CAS;
        request->options |= option_if(has(flags, 'I') && request->cas != 0, REQUEST_INVALIDATE);
    }
    return true;
}

struct parsed meta_parse_set(const struct parse *parse, const struct line *line)
{
    struct flags flags;
    uint32_t length = 0;
    const char *error = check_line(line, MANY_FLAGS);

    if (error == NULL && !word_to_length(line->words[2], &length))
        error = BAD_FORMAT;
    if (error != NULL)
        return text_answer(parse, line->length, error);

    error = read_flags(parse, line, 3, &flags);
    if (error == NULL && !take_store_mode(parse->request, &flags))
        error = "CLIENT_ERROR invalid mode for ms M token";
    if (error == NULL && flags.has_long_opaque)
        error = LONG_OPAQUE;
    if (error != NULL) {
        parser_skip(parse->parser, length + 2);
        return text_answer(parse, line->length, error);
    }
    parse->request->flags = flags.client_flags;
    return text_take_block(parse, line, length);
}

/* md and ma have one error for every fault in their flags. */
static const char *read_update(const struct parse *parse, const struct line *line,
                               struct flags *flags)
{
    const char *error = check_line(line, MANY_FLAGS);

    if (error != NULL)
        return error;
    return read_flags(parse, line, 2, flags) != NULL ? BAD_FLAG : NULL;
}

struct parsed meta_parse_delete(const struct parse *parse, const struct line *line)
{
    struct request *request = parse->request;
    struct flags flags;
    const char *error = read_update(parse, line, &flags);

    if (error != NULL)
        return text_answer(parse, line->length, error);
    request->options |= option_if(has(&flags, 'C'), REQUEST_CAS);
    request->options |= option_if(has(&flags, 'I'), REQUEST_INVALIDATE);
    request->options |= option_if(has(&flags, 'I') && has(&flags, 'T'), REQUEST_TOUCH);
    return finish(parse, line, &flags);
}

struct parsed meta_parse_arithmetic(const struct parse *parse, const struct line *line)
{
    struct request *request = parse->request;
    struct flags flags;
    const char *error = read_update(parse, line, &flags);

    if (error != NULL)
        return text_answer(parse, line->length, error);
    if (flags.mode == 'D' || flags.mode == '-')
        request->command = COMMAND_DECREMENT;
    else if (has(&flags, 'M') && flags.mode != 'I' && flags.mode != '+')
        return text_answer(parse, line->length, "CLIENT_ERROR invalid mode for ma M token");
    take_times(request, &flags);
    request->options |= option_if(has(&flags, 'v'), REQUEST_VALUE);
    request->options |= option_if(request->cas != 0, REQUEST_CAS);
    return finish(parse, line, &flags);
}

struct parsed meta_parse_debug(const struct parse *parse, const struct line *line)
{
    struct request *request = parse->request;

    request->key = line->words[1];
    if (line->word_count < 2 || request->key.length > KEY_BYTES_MAX ||
        (word_is(line->words[2], SPAN("b")) && !decode_key(parse)))
        return text_answer(parse, line->length, BAD_FORMAT);
    request->options |= REQUEST_INSPECT | REQUEST_ACCESS_TIME;
    request->echo = SPAN("");
    return parsed_request(line->length);
}
