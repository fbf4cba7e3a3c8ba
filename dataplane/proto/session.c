/*
 * The verbs of sessions. A refused request's data block is skipped. If its length is in doubt,
 * nobody can tell data from commands any more, and the connection is closed.
 */
#include "proto/text.h"

#define REFUSAL(cause) "CLIENT_ERROR " cause
#define LONG_KEY REFUSAL("key is longer than 250 bytes")
#define ANY LINE_WORDS_MAX

/* Reads the words after the id into the request. Returns NULL, or the reply that refuses them. */
typedef const char *argument_reader(const struct parse *parse, const struct line *line);

struct session_syntax {
    const char *name;
    const char *usage;
    argument_reader *read;
    uint8_t words_min; /* with the verb and the id */
    uint8_t words_max;
    uint8_t command;
    uint8_t verb;
    uint8_t length_word; /* which one has the length of its block or its count of parts, or 0 */
    uint8_t mode;
};

static const char *read_nothing(const struct parse *parse, const struct line *line)
{
    (void)parse;
    (void)line;
    return NULL;
}

static bool take_prefix(struct span *word, struct span prefix)
{
    if (word->length < prefix.length || memcmp(word->bytes, prefix.bytes, prefix.length) != 0)
        return false;
    *word = span_after(*word, prefix.length);
    return true;
}

static const char *read_begin(const struct parse *parse, const struct line *line)
{
    struct request *request = parse->request;

    request->delta = 0;
    for (unsigned i = 2; i < line->word_count; i++) {
        struct span word = line->words[i];
        uint64_t ms;

        if (word_is(word, SPAN("nowait"))) {
            request->options |= REQUEST_NO_WAIT;
        } else if (take_prefix(&word, SPAN("ttl="))) {
            if (!word_to_u64(word, &ms) || ms == 0 || ms > UINT32_MAX)
                return REFUSAL("ttl must be 1 to 4294967295 milliseconds");
            request->exptime = (int64_t)ms;
        } else if (take_prefix(&word, SPAN("age="))) {
            if (!word_to_u64(word, &ms) || ms > UINT32_MAX)
                return REFUSAL("age must be 0 to 4294967295 milliseconds");
            request->delta = max_u64(ms, 1); /* 0 would say that this is a first attempt */
        } else {
            return REFUSAL("unknown option; lbegin takes nowait, ttl=<ms> and age=<ms>");
        }
    }
    return NULL;
}

static const char *read_keys(const struct parse *parse, struct span keys)
{
    struct append_part *parts = parse->context->parts;
    uint32_t count = 0;

    for (struct span key; (key = word_next(&keys)).length > 0; count++) {
        if (key.length > KEY_BYTES_MAX)
            return LONG_KEY;
        if (count == SESSION_KEYS_MAX)
            return REFUSAL("more than 4096 keys");
        parts[count] = (struct append_part){key, SPAN("")};
    }
    parse->request->parts = parts;
    parse->request->part_count = count;
    return NULL;
}

static const char *read_get(const struct parse *parse, const struct line *line)
{
    if (word_is(line->words[2], SPAN("X")))
        parse->request->options |= REQUEST_EXCLUSIVE;
    else if (!word_is(line->words[2], SPAN("S")))
        return REFUSAL("lease must be S or X");
    parse->request->options |= REQUEST_VALUE;
    return read_keys(parse, line_from(line, 3));
}

static const char *read_key(const struct parse *parse, const struct line *line)
{
    parse->request->key = line->words[2];
    return line->words[2].length > KEY_BYTES_MAX ? LONG_KEY : NULL;
}

static const char *read_store(const struct parse *parse, const struct line *line)
{
    int32_t exptime;

    if (!word_to_u32(line->words[3], &parse->request->flags))
        return REFUSAL("invalid flags argument");
    if (!word_to_i32(line->words[4], &exptime))
        return REFUSAL("invalid exptime argument");
    parse->request->exptime = exptime;
    return read_key(parse, line);
}

static const char *read_arithmetic(const struct parse *parse, const struct line *line)
{
    if (!word_to_u64(line->words[3], &parse->request->delta))
        return REFUSAL("invalid numeric delta argument");
    return read_key(parse, line);
}

static const char *read_write(const struct parse *parse, const struct line *line)
{
    if (read_key(parse, line) != NULL)
        return REFUSAL("statement name is longer than 250 bytes");
    return read_keys(parse, line_from(line, 4));
}

static const char *read_changes(const struct parse *parse, const struct line *line)
{
    uint64_t *count = &parse->request->delta;

    *count = SESSION_ANY_CHANGE_COUNT;
    if (line->word_count > 2 &&
        (!word_to_u64(line->words[2], count) || *count == SESSION_ANY_CHANGE_COUNT))
        return REFUSAL("invalid count of changes");
    return NULL;
}

static const char *read_abort(const struct parse *parse, const struct line *line)
{
    if (line->word_count == 2)
        return NULL;
    parse->request->options |= REQUEST_INVALIDATE;
    return word_is(line->words[2], SPAN("unsure")) ? NULL
                                                   : REFUSAL("unknown option; labort takes unsure");
}

static const char *read_resolve(const struct parse *parse, const struct line *line)
{
    if (!word_to_u64(line->words[2], &parse->request->delta) || parse->request->delta > UINT32_MAX)
        return REFUSAL("time must be 0 to 4294967295 milliseconds");
    return NULL;
}

#define VERB(name, arguments) name, REFUSAL("usage: " name " <sid>" arguments)
#define STORE(name, command, store_mode)                                                      \
    VERB(name, " <key> <flags> <exptime> <bytes>"), read_store, 6, 6, command, VERB_STORE, 5, \
        store_mode
#define ARITHMETIC(name, command) \
    VERB(name, " <key> <delta>"), read_arithmetic, 4, 4, command, .verb = VERB_ARITHMETIC

static const struct session_syntax syntaxes[] = {
    {VERB("lbegin", " [nowait] [ttl=<ms>] [age=<ms>]"), read_begin, 2, 5, COMMAND_SESSION_BEGIN,
     .verb = VERB_OK},
    {VERB("lget", " S|X <key>..."), read_get, 4, ANY, COMMAND_SESSION_GET, .verb = VERB_LISTING},
    {STORE("lset", COMMAND_STORE, STORE_SET)},
    {VERB("lcommit", " [<changes>]"), read_changes, 2, 3, COMMAND_SESSION_COMMIT,
     .verb = VERB_COMMIT},
    {VERB("lvalidate", " [<changes>]"), read_changes, 2, 3, COMMAND_SESSION_VALIDATE,
     .verb = VERB_OK},
    {STORE("lfill", COMMAND_FILL, STORE_SET)},
    {VERB("ldelete", " <key>"), read_key, 3, 3, COMMAND_DELETE, .verb = VERB_DELETE},
    {VERB("lwrite", " <statement> <bytes> [<key>...]"), read_write, 4, ANY, COMMAND_SESSION_WRITE,
     VERB_STORE, .length_word = 3},
    {VERB("labort", " [unsure]"), read_abort, 2, 3, COMMAND_SESSION_ABORT, .verb = VERB_OK},
    {ARITHMETIC("lincr", COMMAND_INCREMENT)},
    {ARITHMETIC("ldecr", COMMAND_DECREMENT)},
    {STORE("lappend", COMMAND_STORE, STORE_APPEND)},
    {VERB("lmultiappend", " <count>"), read_nothing, 3, 3, COMMAND_MULTIAPPEND, VERB_STORE,
     .length_word = 2},
    {VERB("lpending", " S|X <key>"), read_get, 4, 4, COMMAND_SESSION_GET, VERB_LISTING,
     .mode = READ_PENDING},
    {VERB("lrenew", ""), read_nothing, 2, 2, COMMAND_SESSION_RENEW, .verb = VERB_OK},
    {VERB("lresolve", " <ms>"), read_resolve, 3, 3, COMMAND_SESSION_RESOLVE, .verb = VERB_COMMIT},
};

const struct session_syntax *session_find_syntax(struct span name)
{
    for (size_t i = 0; i < ARRAY_LENGTH(syntaxes); i++) {
        if (word_is(name, span_of(syntaxes[i].name)))
            return &syntaxes[i];
    }
    return NULL;
}

bool session_lists_keys(const struct session_syntax *syntax)
{
    return syntax->words_max == ANY;
}

static const char *read_line(const struct parse *parse, const struct line *line,
                             const struct session_syntax *syntax)
{
    if (line->word_count < syntax->words_min || line->word_count > syntax->words_max)
        return syntax->usage;
    /* Elsewhere it ends the line, which here would drop a key or a count in silence. */
    if (line->text.bytes[line->text.length] == '\0')
        return REFUSAL("line has a zero byte");
    if (line->words[1].length > SESSION_ID_BYTES_MAX)
        return REFUSAL("session id is longer than 32 bytes");
    return syntax->read(parse, line);
}

/* With a word too many or too few, another may stand in the length's place. */
static bool read_length(const struct line *line, const struct session_syntax *syntax,
                        uint32_t *length)
{
    unsigned word_count = line->word_count;

    if (word_count > syntax->words_max && word_is(line->words[word_count - 1], SPAN("noreply")))
        word_count--;
    return word_count >= syntax->words_min && word_count <= syntax->words_max &&
           word_to_length(line->words[syntax->length_word], length);
}

struct parsed session_parse(const struct parse *parse, const struct line *line,
                            const struct session_syntax *syntax)
{
    struct request *request = parse->request;
    uint32_t length;

    request_start(request, syntax->command, syntax->verb, SPAN(""));
    request->mode = syntax->mode;
    request->options = REQUEST_SESSION;
    request->session = line->words[1];

    const char *refusal = read_line(parse, line, syntax);

    if (syntax->length_word == 0) {
        return refusal != NULL ? text_answer(parse, line->length, refusal)
                               : parsed_request(line->length);
    }
    if (!read_length(line, syntax, &length))
        return text_close(parse, refusal != NULL ? refusal : REFUSAL("invalid length or count"));
    if (syntax->command == COMMAND_MULTIAPPEND)
        return multiappend_start(parse, line, length, refusal);
    if (refusal == NULL)
        return text_take_block(parse, line, length);
    parser_skip(parse->parser, length + 2);
    return text_answer(parse, line->length, refusal);
}
