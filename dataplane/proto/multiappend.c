/*
 * multiappend <count> [noreply] or lmultiappend <sid> <count>, then for each part <key> <bytes> and
 * a data block.
 *
 * Parts are checked as they arrive, and collected in a second pass once all have. A refused request
 * is skipped part by part. If its framing is broken, nobody can tell data from commands any more,
 * and the connection is closed.
 */
#include "proto/text.h"

#define PART_LINE_BYTES_MAX (KEY_BYTES_MAX + 32)

enum header_result { HEADER_WHOLE, HEADER_PARTIAL, HEADER_BROKEN };

struct header {
    struct span key;
    uint32_t line_bytes;
    uint32_t value_bytes;
};

static enum header_result read_header(struct parser *parser, struct span input,
                                      struct header *header)
{
    size_t length = line_find(parser, input, LINE_BYTES_MAX);
    struct line line;

    if (length == 0)
        return input.length < LINE_BYTES_MAX ? HEADER_PARTIAL : HEADER_BROKEN;
    line_split((struct span){input.bytes, length}, &line);
    if (line.word_count != 2 || !word_to_length(line.words[1], &header->value_bytes))
        return HEADER_BROKEN;
    header->key = line.words[0];
    header->line_bytes = (uint32_t)length;
    return HEADER_WHOLE;
}

/* Starts the request from its first line, which stays in the input until all parts have come. */
static void start_request(const struct parse *parse, struct line *line)
{
    const char *end = memchr(parse->input.bytes, '\n', parse->input.length);

    ASSERT(end != NULL);
    line_split((struct span){parse->input.bytes, (size_t)(end + 1 - parse->input.bytes)}, line);
    request_start(parse->request, COMMAND_MULTIAPPEND, VERB_STORE, SPAN(""));
    if (word_is(line->words[0], SPAN("lmultiappend"))) {
        parse->request->options = REQUEST_SESSION;
        parse->request->session = line->words[1];
    } else {
        parse->request->quiet = line->word_count == 3;
    }
}

static struct parsed collect_parts(const struct parse *parse)
{
    struct append_part *parts = parse->context->parts;
    uint32_t count = 0;
    struct line line;

    start_request(parse, &line);
    for (size_t offset = line.length; offset < parse->parser->checked_bytes; count++) {
        struct header header;
        enum header_result result =
            read_header(parse->parser, span_after(parse->input, offset), &header);

        ASSERT(result == HEADER_WHOLE);
        offset += header.line_bytes;
        parts[count].key = header.key;
        parts[count].value = (struct span){parse->input.bytes + offset, header.value_bytes};
        offset += header.value_bytes + 2;
    }
    parse->request->parts = parts;
    parse->request->part_count = count;
    parse->parser->state = PARSER_START;
    return parsed_request(parse->parser->checked_bytes);
}

/* Answers now, and skips from the first part that has not been checked. */
static struct parsed refuse(const struct parse *parse, const char *reply)
{
    struct line line;

    start_request(parse, &line);
    parse->parser->state = PARSER_SKIP_PART;
    return text_answer(parse, parse->parser->checked_bytes, reply);
}

struct parsed multiappend_parse_parts(const struct parse *parse)
{
    struct parser *parser = parse->parser;
    uint32_t item_max_bytes = parse->context->item_max_bytes;

    if (parse->input.length < parser->checked_bytes)
        return parsed_too_little(parser->checked_bytes);
    for (; parser->remaining_parts > 0; parser->remaining_parts--) {
        struct span rest = span_after(parse->input, parser->checked_bytes);
        struct header header;
        enum header_result result = read_header(parser, rest, &header);

        if (result == HEADER_PARTIAL)
            return parsed_too_little(parse->input.length + 1);
        if (result == HEADER_BROKEN)
            return text_close(parse, BAD_FORMAT);
        if (header.key.length > KEY_BYTES_MAX || header.line_bytes > PART_LINE_BYTES_MAX)
            return refuse(parse, BAD_FORMAT);

        size_t payload_bytes = parser->payload_bytes + header.key.length + header.value_bytes;
        size_t part_bytes = (size_t)header.line_bytes + header.value_bytes + 2;

        if (header.value_bytes > item_max_bytes ||
            payload_bytes > max_u64(MULTIAPPEND_BYTES_MAX, item_max_bytes))
            return refuse(parse, TOO_LARGE);
        if (rest.length < part_bytes)
            return parsed_too_little(parser->checked_bytes + part_bytes);
        if (!is_line_end(rest.bytes + part_bytes - 2))
            return text_close(parse, BAD_CHUNK);
        parser->payload_bytes = (uint32_t)payload_bytes;
        parser->checked_bytes += (uint32_t)part_bytes;
    }
    return collect_parts(parse);
}

struct parsed multiappend_start(const struct parse *parse, const struct line *line, uint32_t count,
                                const char *refusal)
{
    struct parser *parser = parse->parser;

    if (count == 0)
        return text_answer(parse, line->length, BAD_FORMAT);

    parser->state = PARSER_PARTS;
    parser->remaining_parts = count;
    parser->checked_bytes = (uint32_t)line->length;
    parser->payload_bytes = 0;
    if (count > MULTIAPPEND_PARTS_MAX)
        return refuse(parse, "CLIENT_ERROR too many parts");
    return refusal != NULL ? refuse(parse, refusal) : multiappend_parse_parts(parse);
}

struct parsed multiappend_parse(const struct parse *parse, const struct line *line)
{
    uint32_t count;

    if (line->word_count != 2U + parse->request->quiet || !word_to_length(line->words[1], &count))
        return text_close(parse, BAD_FORMAT);
    return multiappend_start(parse, line, count, NULL);
}

struct parsed multiappend_skip_part(const struct parse *parse)
{
    struct header header;
    enum header_result result = read_header(parse->parser, parse->input, &header);

    if (result == HEADER_PARTIAL)
        return parsed_too_little(parse->input.length + 1);
    if (result == HEADER_BROKEN)
        return text_close(parse, NULL);
    parse->parser->state = PARSER_SKIP_PART_DATA;
    parse->parser->remaining_bytes = header.value_bytes;
    return (struct parsed){.used_bytes = header.line_bytes};
}

struct parsed multiappend_skip_terminator(const struct parse *parse)
{
    struct parser *parser = parse->parser;

    if (parse->input.length < 2)
        return parsed_too_little(2);
    if (!is_line_end(parse->input.bytes))
        return text_close(parse, NULL);
    parser->state = --parser->remaining_parts > 0 ? PARSER_SKIP_PART : PARSER_START;
    return (struct parsed){.used_bytes = 2};
}
