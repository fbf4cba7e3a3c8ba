/* What the parsers of all protocols share. Private to this folder. */
#pragma once

#include "proto/proto.h"

enum protocol { PROTOCOL_UNKNOWN, PROTOCOL_TEXT, PROTOCOL_BINARY };

enum parser_state {
    PARSER_START,          /* between requests */
    PARSER_KEYS,           /* in the line of a multi-get */
    PARSER_PARTS,          /* waiting for the rest of a multiappend */
    PARSER_SKIP_PART,      /* before a part of a refused multiappend */
    PARSER_SKIP_PART_DATA, /* in or just after the data of such a part */
    PARSER_SKIP,           /* in a refused value */
    PARSER_CLOSED,         /* after REQUEST_CLOSE, when nothing more is a request */
};

/* The arguments of one call of proto_parse(). */
struct parse {
    struct parser *parser;
    const struct parse_context *context;
    struct span input;
    struct request *request;
};

static inline struct span span_after(struct span span, size_t length)
{
    return (struct span){span.bytes + length, span.length - length};
}

static inline struct span span_of(const char *text)
{
    return (struct span){text, strlen(text)};
}

static inline struct parsed parsed_request(size_t used_bytes)
{
    return (struct parsed){.has_request = true, .used_bytes = used_bytes};
}

static inline struct parsed parsed_too_little(size_t wanted_bytes)
{
    return (struct parsed){.wanted_bytes = wanted_bytes};
}

/* Sets the fields that are read whatever the command, and no others: this is on the hot path. */
static inline void request_start(struct request *request, enum command command, uint8_t verb,
                                 struct span key)
{
    request->command = (uint8_t)command;
    request->mode = STORE_SET;
    request->options = 0;
    request->flags = 0;
    request->key = key;
    request->value = SPAN("");
    request->exptime = 0;
    request->verb = verb;
    request->quiet = false;
    request->key_is_base64 = false;
}

static inline void parser_skip(struct parser *parser, uint32_t length)
{
    parser->state = PARSER_SKIP;
    parser->remaining_bytes = length;
}

/* Makes the request the connection's last. */
static inline struct parsed parse_close(const struct parse *parse)
{
    parse->request->options |= REQUEST_CLOSE;
    parse->parser->state = PARSER_CLOSED;
    return parsed_request(parse->input.length);
}
