/* The arguments of the classic commands. Errors come in the order in which memcached finds them. */
#include "proto/text.h"

#define BAD_EXPTIME "CLIENT_ERROR invalid exptime argument"

/* Of the classes that tools may ask for, one holds every item. */
#define SLAB_CLASS 1
#define SLAB_CLASS_MAX 63

static bool take_key(const struct parse *parse, const struct line *line)
{
    parse->request->key = line->words[1];
    return line->words[1].length <= KEY_BYTES_MAX;
}

static bool take_exptime(const struct parse *parse, struct span word)
{
    int32_t exptime;

    if (!word_to_i32(word, &exptime))
        return false;
    parse->request->exptime = exptime;
    return true;
}

static bool has_long_key(struct span keys)
{
    while (keys.length > KEY_BYTES_MAX) {
        if (word_next(&keys).length > KEY_BYTES_MAX)
            return true;
    }
    return false;
}

/* `rest` starts at a key of a line that has been checked, and ends with that line. */
static size_t take_next_key(const struct parse *parse, struct span rest)
{
    const char *at = rest.bytes;
    const char *end = rest.bytes + rest.length - 1;

    if (end[-1] == '\r')
        end--;
    at = word_end(at, end);
    parse->request->key = (struct span){rest.bytes, (size_t)(at - rest.bytes)};
    while (at < end && *at == ' ')
        at++;

    if (at == end || *at == '\0') {
        parse->parser->state = PARSER_START;
        return rest.length;
    }
    parse->request->options |= REQUEST_MORE;
    parse->parser->state = PARSER_KEYS;
    parse->parser->remaining_bytes = (uint32_t)(rest.bytes + rest.length - at);
    return (size_t)(at - rest.bytes);
}

struct parsed classic_parse_get(const struct parse *parse, const struct line *line)
{
    struct request *request = parse->request;
    bool touches = request->options & REQUEST_TOUCH;

    if (touches && !take_exptime(parse, line->words[1]))
        return text_answer(parse, line->length, BAD_EXPTIME);

    struct span keys = line_from(line, touches ? 2 : 1);

    if (keys.length == 0)
        return text_answer(parse, line->length, "END");
    if (has_long_key(keys))
        return text_answer(parse, line->length, BAD_FORMAT);

    size_t offset = (size_t)(keys.bytes - parse->input.bytes);

    parse->parser->verb = request->verb;
    parse->parser->touches = touches;
    parse->parser->exptime = (int32_t)request->exptime;
    return parsed_request(offset +
                          take_next_key(parse, (struct span){keys.bytes, line->length - offset}));
}

struct parsed classic_parse_next_key(const struct parse *parse)
{
    const struct parser *parser = parse->parser;
    struct span rest = {parse->input.bytes, parser->remaining_bytes};

    if (parse->input.length < rest.length)
        return parsed_too_little(rest.length);
    request_start(parse->request, COMMAND_GET, parser->verb, SPAN(""));
    parse->request->options = parser->touches ? REQUEST_VALUE | REQUEST_TOUCH : REQUEST_VALUE;
    parse->request->exptime = parser->exptime;
    return parsed_request(take_next_key(parse, rest));
}

struct parsed classic_parse_store(const struct parse *parse, const struct line *line)
{
    struct request *request = parse->request;
    uint32_t length;

    if (!take_key(parse, line) || !word_to_u32(line->words[2], &request->flags) ||
        !take_exptime(parse, line->words[3]) || !word_to_length(line->words[4], &length) ||
        ((request->options & REQUEST_CAS) && !word_to_u64(line->words[5], &request->cas)))
        return text_answer(parse, line->length, BAD_FORMAT);
    return text_take_block(parse, line, length);
}

struct parsed classic_parse_touch(const struct parse *parse, const struct line *line)
{
    if (!take_key(parse, line))
        return text_answer(parse, line->length, BAD_FORMAT);
    if (!take_exptime(parse, line->words[2]))
        return text_answer(parse, line->length, BAD_EXPTIME);
    parse->request->options = REQUEST_TOUCH;
    return parsed_request(line->length);
}

/* Old clients send a hold time, which must be 0. A key may itself be called "noreply". */
struct parsed classic_parse_delete(const struct parse *parse, const struct line *line)
{
    if (line->word_count > 2) {
        bool has_hold = word_is(line->words[2], SPAN("0"));
        bool quiet = word_is(line->words[line->word_count - 1], SPAN("noreply"));

        parse->request->quiet = quiet;
        if (line->word_count != 2U + has_hold + quiet)
            return text_answer(parse, line->length, BAD_FORMAT ".  Usage: delete <key> [noreply]");
    }
    if (!take_key(parse, line))
        return text_answer(parse, line->length, BAD_FORMAT);
    return parsed_request(line->length);
}

struct parsed classic_parse_arithmetic(const struct parse *parse, const struct line *line)
{
    if (!take_key(parse, line))
        return text_answer(parse, line->length, BAD_FORMAT);
    if (!word_to_u64(line->words[2], &parse->request->delta))
        return text_answer(parse, line->length, "CLIENT_ERROR invalid numeric delta argument");
    return parsed_request(line->length);
}

struct parsed classic_parse_flush(const struct parse *parse, const struct line *line)
{
    if (line->word_count > 1U + parse->request->quiet && !take_exptime(parse, line->words[1]))
        return text_answer(parse, line->length, BAD_EXPTIME);
    return parsed_request(line->length);
}

struct parsed classic_parse_verbosity(const struct parse *parse, const struct line *line)
{
    if (!word_to_u32(line->words[1], &parse->request->flags))
        return text_answer(parse, line->length, BAD_FORMAT);
    return parsed_request(line->length);
}

static struct parsed parse_cachedump(const struct parse *parse, const struct line *line)
{
    uint32_t class;

    if (line->word_count < 4)
        return text_answer(parse, line->length, "CLIENT_ERROR bad command line");
    if (!word_to_u32(line->words[2], &class) ||
        !word_to_u32(line->words[3], &parse->request->flags))
        return text_answer(parse, line->length, BAD_FORMAT);
    if (class > SLAB_CLASS_MAX)
        return text_answer(parse, line->length, "CLIENT_ERROR Illegal slab id");
    if (class != SLAB_CLASS)
        return text_answer(parse, line->length, "END");
    parse->request->command = COMMAND_CACHEDUMP;
    return parsed_request(line->length);
}

struct parsed classic_parse_stats(const struct parse *parse, const struct line *line)
{
    if (word_is(line->words[1], SPAN("cachedump")))
        return parse_cachedump(parse, line);
    parse->request->value = line->words[1];
    return parsed_request(line->length);
}

/* lru_crawler metadump all|hash|<class>[,<class>]... */
struct parsed classic_parse_crawler(const struct parse *parse, const struct line *line)
{
    struct span classes = line->words[2];
    bool has_items = false;

    if (!word_is(line->words[1], SPAN("metadump")))
        return text_answer(parse, line->length, "ERROR");
    if (word_is(classes, SPAN("all")) || word_is(classes, SPAN("hash")))
        return parsed_request(line->length);

    while (classes.length > 0) {
        const char *comma = memchr(classes.bytes, ',', classes.length);
        size_t length = comma != NULL ? (size_t)(comma - classes.bytes) : classes.length;
        uint32_t class;

        if (!word_to_u32((struct span){classes.bytes, length}, &class) || class == 0 ||
            class > SLAB_CLASS_MAX)
            return text_answer(parse, line->length, "BADCLASS invalid class id");
        has_items |= class == SLAB_CLASS;
        classes = span_after(classes, length + (comma != NULL));
    }
    return has_items ? parsed_request(line->length) : text_answer(parse, line->length, "END");
}
