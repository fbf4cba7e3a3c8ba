/* The text protocol: its classic commands, its meta commands, multiappend and sessions. */
#pragma once

#include "proto/line.h"

#define BAD_FORMAT "CLIENT_ERROR bad command line format"
#define BAD_CHUNK "CLIENT_ERROR bad data chunk"
#define LONG_LINE "CLIENT_ERROR line too long"
#define TOO_LARGE "SERVER_ERROR object too large for cache"

#define META_OPAQUE_BYTES_MAX 32 /* with its O */
#define META_WORDS_MAX 19

/* How to word the reply. */
enum verb {
    VERB_GET,
    VERB_GETS,
    VERB_TOUCH,
    VERB_STORE,
    VERB_DELETE,
    VERB_ARITHMETIC,
    VERB_LISTING, /* stats, metadump, lget and lpending */
    VERB_OK,
    VERB_COMMIT,
    VERB_LINE, /* the reply is the request's `value` */
    /* The request's `echo` holds the flags of these. */
    VERB_META_GET,
    VERB_META_SET,
    VERB_META_DELETE,
    VERB_META_ARITHMETIC,
    VERB_META_DEBUG,
};

/* Returns the length of a whole, plainly spelled get, gets, set or mg, and otherwise 0. */
size_t common_parse(struct span input, uint32_t item_max_bytes, struct request *request);

struct parsed text_parse(const struct parse *parse);

/* Makes the request a fixed reply line. It stays quiet if it was. */
struct parsed text_answer(const struct parse *parse, size_t used_bytes, const char *reply);

/* Answers, even a quiet request, and closes. With no `reply`, it only closes. */
struct parsed text_close(const struct parse *parse, const char *reply);

/* Completes a store with the data block after its line. */
struct parsed text_take_block(const struct parse *parse, const struct line *line, uint32_t length);

/* Each of these is given a line with a fitting number of words, and a request that is started. */
typedef struct parsed line_parser(const struct parse *parse, const struct line *line);

line_parser classic_parse_get, classic_parse_store, classic_parse_touch, classic_parse_delete,
    classic_parse_arithmetic, classic_parse_flush, classic_parse_verbosity, classic_parse_stats,
    classic_parse_crawler;
line_parser meta_parse_get, meta_parse_set, meta_parse_delete, meta_parse_arithmetic,
    meta_parse_debug;
line_parser multiappend_parse;

/* Takes the `count` parts that follow a line, or skips them if there is a `refusal` of it. */
struct parsed multiappend_start(const struct parse *parse, const struct line *line, uint32_t count,
                                const char *refusal);

/* Returns NULL unless `name` is a verb of sessions. */
const struct session_syntax *session_find_syntax(struct span name);
bool session_lists_keys(const struct session_syntax *syntax);
struct parsed session_parse(const struct parse *parse, const struct line *line,
                            const struct session_syntax *syntax);

/* These go on from the parser's state. */
struct parsed classic_parse_next_key(const struct parse *parse);
struct parsed multiappend_parse_parts(const struct parse *parse);
struct parsed multiappend_skip_part(const struct parse *parse);
struct parsed multiappend_skip_terminator(const struct parse *parse);

void text_reply(const struct request *request, const struct result *result, struct buffer *output);
void meta_reply(const struct request *request, const struct result *result, struct buffer *output);

static inline bool status_is_error(uint8_t status)
{
    return status >= STATUS_NOT_NUMERIC;
}

void text_reply_error(const struct request *request, const struct result *result,
                      struct buffer *output);
