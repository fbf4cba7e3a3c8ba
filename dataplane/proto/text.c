/* Finds a line, and hands it to the parser of its verb. */
#include "proto/text.h"

#define GET_LINE_BYTES_MAX (16 * MIB)
#define ANY LINE_WORDS_MAX

struct syntax {
    struct span name;
    line_parser *parse;
    uint8_t words_min; /* with the verb */
    uint8_t words_max;
    uint8_t command;
    uint8_t verb;
    uint8_t mode;
    uint16_t options;
    bool takes_noreply;
    const char *reply; /* instead of `parse` */
};

static struct parsed parse_quit(const struct parse *parse, const struct line *line)
{
    (void)line;
    return text_close(parse, NULL);
}

#define NAME(literal)                \
    {                                \
        literal, sizeof(literal) - 1 \
    }
#define GET(name, verb, more) \
    NAME(name), classic_parse_get, 2, ANY, COMMAND_GET, verb, .options = REQUEST_VALUE | (more)
#define STORE(name, words, mode) \
    NAME(name), classic_parse_store, words, (words) + 1, COMMAND_STORE, VERB_STORE, mode
#define META(name, parse, words, command, verb) \
    NAME(name), parse, words, ANY, command, verb, .options = REQUEST_META
#define FIXED(name, line) NAME(name), NULL, 1, ANY, .reply = line
#define NOREPLY .takes_noreply = true

static const struct syntax syntaxes[] = {
    {GET("get", VERB_GET, 0)},
    {META("ms", meta_parse_set, 2, COMMAND_STORE, VERB_META_SET)},
    {META("mg", meta_parse_get, 2, COMMAND_GET, VERB_META_GET)},
    {STORE("set", 5, STORE_SET), NOREPLY},
    {GET("gets", VERB_GETS, 0)},
    {NAME("delete"), classic_parse_delete, 2, 4, COMMAND_DELETE, VERB_DELETE, .options = 0},
    {NAME("incr"), classic_parse_arithmetic, 3, 4, COMMAND_INCREMENT, VERB_ARITHMETIC, NOREPLY},
    {NAME("decr"), classic_parse_arithmetic, 3, 4, COMMAND_DECREMENT, VERB_ARITHMETIC, NOREPLY},
    {STORE("add", 5, STORE_ADD), NOREPLY},
    {STORE("cas", 6, STORE_SET), REQUEST_CAS, NOREPLY},
    {STORE("append", 5, STORE_APPEND), NOREPLY},
    {STORE("prepend", 5, STORE_PREPEND), NOREPLY},
    {STORE("replace", 5, STORE_REPLACE), NOREPLY},
    {NAME("multiappend"), multiappend_parse, 1, ANY, COMMAND_MULTIAPPEND, VERB_STORE, NOREPLY},
    {NAME("touch"), classic_parse_touch, 3, 4, COMMAND_GET, VERB_TOUCH, NOREPLY},
    {GET("gat", VERB_GET, REQUEST_TOUCH)},
    {GET("gats", VERB_GETS, REQUEST_TOUCH)},
    {GET("bget", VERB_GET, 0)},
    {META("md", meta_parse_delete, 2, COMMAND_DELETE, VERB_META_DELETE)},
    {META("ma", meta_parse_arithmetic, 2, COMMAND_INCREMENT, VERB_META_ARITHMETIC)},
    {META("me", meta_parse_debug, 1, COMMAND_GET, VERB_META_DEBUG)},
    {FIXED("mn", "MN")},
    {FIXED("version", "VERSION " PROTO_VERSION)},
    {NAME("quit"), parse_quit, 1, ANY, .command = COMMAND_REPLY},
    {NAME("stats"), classic_parse_stats, 1, ANY, COMMAND_STATS, .verb = VERB_LISTING},
    {NAME("flush_all"), classic_parse_flush, 1, 3, COMMAND_FLUSH, VERB_OK, NOREPLY},
    {NAME("verbosity"), classic_parse_verbosity, 2, 3, COMMAND_VERBOSITY, VERB_OK, NOREPLY},
    {NAME("lru_crawler"), classic_parse_crawler, 3, 3, COMMAND_METADUMP, .verb = VERB_LISTING},
    {FIXED("shutdown", "ERROR: shutdown not enabled")},
    {FIXED("watch", "CLIENT_ERROR watch commands not allowed"), NOREPLY},
};

static const struct syntax *find_syntax(struct span name)
{
    for (size_t i = 0; i < ARRAY_LENGTH(syntaxes); i++) {
        if (name.length == syntaxes[i].name.length && name.bytes[0] == syntaxes[i].name.bytes[0] &&
            word_is(name, syntaxes[i].name))
            return &syntaxes[i];
    }
    return NULL;
}

struct parsed text_answer(const struct parse *parse, size_t used_bytes, const char *reply)
{
    struct request *request = parse->request;
    bool quiet = request->quiet && request->verb < VERB_META_GET;

    request_start(request, COMMAND_REPLY, VERB_LINE, SPAN(""));
    request->value = span_of(reply);
    request->quiet = quiet;
    return parsed_request(used_bytes);
}

struct parsed text_close(const struct parse *parse, const char *reply)
{
    request_start(parse->request, COMMAND_REPLY, VERB_LINE, SPAN(""));
    if (reply != NULL)
        parse->request->value = span_of(reply);
    parse->request->quiet = reply == NULL;
    return parse_close(parse);
}

struct parsed text_take_block(const struct parse *parse, const struct line *line, uint32_t length)
{
    struct request *request = parse->request;
    size_t total_bytes = line->length + length + 2;

    if (length > parse->context->item_max_bytes) {
        /* The mode says whether the old value goes, and only a set's does. Any ms counts as one. */
        if (request->verb == VERB_META_SET)
            request->mode = STORE_SET;
        else if (request->options & (REQUEST_CAS | REQUEST_SESSION))
            request->mode = STORE_REPLACE;
        request->command = COMMAND_OVERSIZED;
        request->options &= REQUEST_SESSION;
        parser_skip(parse->parser, length + 2);
        return parsed_request(line->length);
    }
    if (parse->input.length < total_bytes)
        return parsed_too_little(total_bytes);
    if (!is_line_end(parse->input.bytes + total_bytes - 2)) {
        return request->options & REQUEST_SESSION ? text_close(parse, BAD_CHUNK)
                                                  : text_answer(parse, total_bytes, BAD_CHUNK);
    }
    request->value = (struct span){parse->input.bytes + line->length, length};
    return parsed_request(total_bytes);
}

/* Only a list of keys may make a longer line. Its verb is looked for among the first bytes. */
static size_t line_limit(struct span input)
{
    if (input.length < LINE_BYTES_MAX)
        return LINE_BYTES_MAX;

    struct span start = {input.bytes, 128};
    struct span name = word_next(&start);
    const struct syntax *syntax = find_syntax(name);
    const struct session_syntax *session = session_find_syntax(name);
    bool lists_keys = (syntax != NULL && syntax->parse == classic_parse_get) ||
                      (session != NULL && session_lists_keys(session));

    return lists_keys && start.length > 0 ? GET_LINE_BYTES_MAX : LINE_BYTES_MAX;
}

/* A web page can make a browser post commands to any port, so HTTP ends the connection. */
static bool is_http(const struct line *line)
{
    struct span last = line->words[line->word_count - 1];

    return last.length >= 5 && memcmp(last.bytes, "HTTP/", 5) == 0;
}

struct parsed text_parse(const struct parse *parse)
{
    struct request *request = parse->request;
    size_t limit_bytes = line_limit(parse->input);
    size_t length = line_find(parse->parser, parse->input, limit_bytes);

    if (length == 0) {
        return parse->input.length < limit_bytes ? parsed_too_little(parse->input.length + 1)
                                                 : text_close(parse, LONG_LINE);
    }

    struct line line;

    line_split((struct span){parse->input.bytes, length}, &line);

    const struct syntax *syntax = find_syntax(line.words[0]);
    const struct session_syntax *session =
        syntax == NULL ? session_find_syntax(line.words[0]) : NULL;

    if (session != NULL)
        return session_parse(parse, &line, session);
    if (syntax == NULL && line.word_count > 0 && is_http(&line))
        return text_close(parse, NULL);
    request_start(request, COMMAND_REPLY, VERB_LINE, SPAN(""));
    if (syntax == NULL || line.word_count < syntax->words_min ||
        line.word_count > syntax->words_max)
        return text_answer(parse, length, "ERROR");

    request->command = syntax->command;
    request->verb = syntax->verb;
    request->mode = syntax->mode;
    request->options = syntax->options;
    request->quiet =
        syntax->takes_noreply && word_is(line.words[line.word_count - 1], SPAN("noreply"));
    return syntax->parse != NULL ? syntax->parse(parse, &line)
                                 : text_answer(parse, length, syntax->reply);
}
