#include "proto/binary.h"
#include "proto/text.h"

/* Drops what has arrived of the bytes to skip, and returns how many that was. */
static size_t skip_bytes(struct parser *parser, struct span input)
{
    uint32_t skipped = (uint32_t)min_u64(parser->remaining_bytes, input.length);

    parser->remaining_bytes -= skipped;
    if (parser->remaining_bytes == 0 && parser->state == PARSER_SKIP)
        parser->state = PARSER_START;
    return skipped;
}

/* Uses no bytes only if it needs more of them. */
static struct parsed step(const struct parse *parse)
{
    struct parser *parser = parse->parser;

    if (parse->input.length == 0)
        return parsed_too_little(1);
    if (parser->protocol == PROTOCOL_UNKNOWN)
        parser->protocol = protocol_of(parse->input);

    switch (parser->state) {
    case PARSER_START:
        return parser->protocol == PROTOCOL_BINARY ? binary_parse(parse) : text_parse(parse);
    case PARSER_KEYS:
        return classic_parse_next_key(parse);
    case PARSER_PARTS:
        return multiappend_parse_parts(parse);
    case PARSER_SKIP_PART:
        return multiappend_skip_part(parse);
    case PARSER_SKIP_PART_DATA:
        if (parser->remaining_bytes == 0)
            return multiappend_skip_terminator(parse);
        /* fall through */
    case PARSER_SKIP:
        return (struct parsed){.used_bytes = skip_bytes(parser, parse->input)};
    default:
        return (struct parsed){.used_bytes = parse->input.length};
    }
}

/* Kept out of line, so that the fast path needs no large stack frame. */
NEVER_INLINE static struct parsed parse_in_steps(struct parser *parser,
                                                 const struct parse_context *context,
                                                 struct span input, struct request *request)
{
    struct parse parse = {parser, context, input, request};

    for (size_t skipped = 0;;) {
        struct parsed parsed = step(&parse);

        if (parsed.has_request || parsed.used_bytes == 0) {
            parsed.used_bytes += skipped;
            return parsed;
        }
        skipped += parsed.used_bytes;
        parse.input = span_after(parse.input, parsed.used_bytes);
    }
}

struct parsed proto_parse(struct parser *parser, const struct parse_context *context,
                          struct span input, struct request *request)
{
    if (likely(parser->protocol == PROTOCOL_TEXT && parser->state == PARSER_START &&
               parser->searched_bytes == 0)) {
        size_t used_bytes = common_parse(input, context->item_max_bytes, request);

        if (likely(used_bytes > 0))
            return parsed_request(used_bytes);
    }
    return parse_in_steps(parser, context, input, request);
}

bool proto_is_classic_get(const struct parser *parser, const struct request *request)
{
    return parser->protocol == PROTOCOL_TEXT && request->verb <= VERB_GETS;
}

NEVER_INLINE void proto_reply(const struct parser *parser, const struct request *request,
                              const struct result *result, struct buffer *output)
{
    if (parser->protocol == PROTOCOL_BINARY)
        binary_reply(request, result, output);
    else if (request->verb >= VERB_META_GET)
        meta_reply(request, result, output);
    else
        text_reply(request, result, output);
}

void proto_reply_stat(const struct parser *parser, const struct request *request, const char *name,
                      const char *value, struct buffer *output)
{
    if (parser->protocol == PROTOCOL_BINARY)
        binary_reply_stat(request, name, value, output);
    else
        buffer_printf(output, "STAT %s %s\r\n", name, value);
}
