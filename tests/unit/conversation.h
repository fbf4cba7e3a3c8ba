/*
 * Drives the protocols as a worker does, in front of a stand-in for the commands. Its answer
 * depends on the key's first letter alone:
 *
 *   m  not found      n  not stored      x  the CAS differs     t  not a number
 *   o  no memory      e  a server error  w  a stale item, won   anything else: a hit
 *
 * The first letter of a session's id comes before that: A aborted, B back off, U unknown, E error.
 */
#pragma once

#include "proto/parse.h"

#include <inttypes.h>
#include <sanitizer/asan_interface.h>
#include <stdlib.h>

#define ITEM_MAX_BYTES 2048

struct conversation {
    size_t piece_bytes;       /* how much arrives at a time; 0 for everything */
    size_t first_piece_bytes; /* the same, for the first piece alone */
    bool avoids_fast_path;

    struct buffer requests; /* a line for each one that a command would execute */
    struct buffer replies;
    bool is_closed;
    size_t unused_bytes;
    size_t buffered_bytes_max;

    struct counter allocated_bytes;
    struct buffer_pool pool;
};

static inline bool spans_equal(struct span a, struct span b)
{
    return a.length == b.length && memcmp(a.bytes, b.bytes, a.length) == 0;
}

static inline void describe_bytes(struct buffer *text, const char *before, struct span bytes)
{
    buffer_append(text, span_of(before));
    buffer_append(text, bytes);
}

static inline bool has_session_number(const struct request *request)
{
    return (request->command == COMMAND_SESSION_BEGIN ||
            request->command == COMMAND_SESSION_VALIDATE ||
            request->command == COMMAND_SESSION_COMMIT ||
            request->command == COMMAND_SESSION_RESOLVE) &&
           request->delta != SESSION_ANY_CHANGE_COUNT;
}

/* Reads every field that request.h promises, and checks the limits that commands rely on. */
static inline void describe(const struct request *request, struct buffer *text)
{
    static const char *const commands[] = {
        "get",         "store",    "delete", "incr",   "decr",     "fill",      "oversized",
        "multiappend", "lget",     "lwrite", "lbegin", "lrenew",   "lvalidate", "lcommit",
        "labort",      "lresolve", "flush",  "stats",  "metadump", "cachedump", "verbosity"};
    static const char *const modes[] = {"", " add", " replace", " append", " prepend"};
    static const char *const options[] = {"value",         "touch",      "cas",       "vivify",
                                          "recache",       "invalidate", "no-bump",   "access-time",
                                          "meta",          "inspect",    "more",      "close",
                                          "recache-first", "session",    "exclusive", "no-wait"};
    bool is_arithmetic =
        request->command == COMMAND_INCREMENT || request->command == COMMAND_DECREMENT;

    if (request->command == COMMAND_REPLY)
        return;
    if (request->command == COMMAND_SESSION_GET && request->mode == READ_PENDING)
        buffer_append(text, SPAN("lpending"));
    else
        buffer_printf(text, "%s%s", commands[request->command], modes[request->mode]);
    if (request->options & REQUEST_SESSION) {
        ASSERT(request->session.length >= 1 && request->session.length <= SESSION_ID_BYTES_MAX);
        describe_bytes(text, " @", request->session);
    }
    if (request->command <= COMMAND_OVERSIZED || request->command == COMMAND_SESSION_WRITE) {
        ASSERT(request->key.length >= 1 && request->key.length <= KEY_BYTES_MAX);
        ASSERT(request->value.length <= ITEM_MAX_BYTES);
        describe_bytes(text, " ", request->key);
    }
    if (request->value.length > 0)
        describe_bytes(text, " =", request->value);
    for (size_t i = 0; request_has_parts(request) && i < request->part_count; i++) {
        ASSERT(request->parts[i].key.length >= 1 && request->parts[i].key.length <= KEY_BYTES_MAX);
        ASSERT(request->parts[i].value.length <= ITEM_MAX_BYTES);
        describe_bytes(text, " ", request->parts[i].key);
        if (request->command == COMMAND_MULTIAPPEND)
            describe_bytes(text, "=", request->parts[i].value);
    }
    if (request->flags != 0)
        buffer_printf(text, " F%" PRIu32, request->flags);
    if (request->exptime != 0)
        buffer_printf(text, " T%" PRId64, request->exptime);
    if (request->options & REQUEST_CAS)
        buffer_printf(text, " C%" PRIu64, request->cas);
    if (request->options & REQUEST_VIVIFY)
        buffer_printf(text, " N%" PRId64, request->vivify_exptime);
    if (request->options & REQUEST_RECACHE)
        buffer_printf(text, " R%" PRId64, request->recache_s);
    if (is_arithmetic || has_session_number(request))
        buffer_printf(text, " D%" PRIu64, request->delta);
    if (is_arithmetic && (request->options & REQUEST_VIVIFY))
        buffer_printf(text, " J%" PRIu64, request->initial);
    for (size_t i = 0; i < ARRAY_LENGTH(options); i++) {
        if (request->options & 1U << i)
            buffer_printf(text, " +%s", options[i]);
    }
    buffer_append(text, SPAN(";"));
}

static inline struct result answer(const struct request *request)
{
    static const uint8_t statuses[UINT8_MAX + 1] = {
        ['m'] = STATUS_NOT_FOUND,   ['n'] = STATUS_NOT_STORED, ['x'] = STATUS_EXISTS,
        ['t'] = STATUS_NOT_NUMERIC, ['o'] = STATUS_NO_MEMORY,  ['e'] = STATUS_SERVER_ERROR,
    };
    static const uint8_t session_statuses[UINT8_MAX + 1] = {
        ['A'] = STATUS_ABORT,
        ['B'] = STATUS_BACK_OFF,
        ['U'] = STATUS_UNKNOWN,
        ['E'] = STATUS_SERVER_ERROR,
    };
    uint8_t letter = request->command <= COMMAND_OVERSIZED ? (uint8_t)request->key.bytes[0] : 0;
    uint8_t status = request->options & REQUEST_SESSION
                         ? session_statuses[(uint8_t)request->session.bytes[0]]
                         : STATUS_OK;

    if (status == STATUS_OK)
        status = request->command == COMMAND_OVERSIZED ? STATUS_TOO_LARGE : statuses[letter];
    return (struct result){
        .status = status,
        .message = "broken",
        .value = SPAN("42"),
        .number = 42,
        .cas = UINT64_MAX,
        .flags = UINT32_MAX,
        .ttl_s = 100,
        .ttl_before_s = 7,
        .idle_s = 3,
        .is_stale = letter == 'w',
        .won = letter == 'w',
    };
}

static inline void answer_session_keys(const struct request *request, struct result result,
                                       struct buffer *replies)
{
    for (size_t i = 0; i < request->part_count; i++) {
        result.status = request->parts[i].key.bytes[0] == 'm' ? STATUS_NOT_FOUND : STATUS_OK;
        proto_reply_session_item(request->parts[i].key, &result, replies);
        if (request->mode == READ_PENDING && result.status == STATUS_NOT_FOUND)
            proto_reply_statement(UINT64_MAX, "add", request->parts[i].key, replies);
    }
}

/* Parses twice from the same state, as after a wait, and keeps the second outcome. */
static inline struct parsed converse_once(struct conversation *talk, struct parser *parser,
                                          struct span input)
{
    static struct append_part parts[MULTIAPPEND_PARTS_MAX];
    char key_scratch[KEY_BYTES_MAX];
    struct parse_context context = {ITEM_MAX_BYTES, key_scratch, parts};
    struct request request;

    /* The fast path is not tried on a connection whose protocol is still to be chosen. */
    if (talk->avoids_fast_path && parser->protocol == PROTOCOL_TEXT &&
        parser->state == PARSER_START && input.length > 0 && input.bytes[0] >= 'a' &&
        input.bytes[0] <= 'z')
        parser->protocol = PROTOCOL_UNKNOWN;

    struct parser copy = *parser;
    struct parsed first = proto_parse(&copy, &context, input, &request);

    memset(&request, 0xa5, sizeof(request));

    struct parsed parsed = proto_parse(parser, &context, input, &request);

    ASSERT(parsed.has_request == first.has_request && parsed.used_bytes == first.used_bytes);
    ASSERT(parsed.used_bytes <= input.length);
    if (!parsed.has_request) {
        ASSERT(parsed.wanted_bytes > input.length - parsed.used_bytes);
        return parsed;
    }
    ASSERT(parsed.used_bytes > 0 && !talk->is_closed);

    struct result result = answer(&request);

    describe(&request, &talk->requests);
    if (request.command == COMMAND_STATS)
        proto_reply_stat(parser, &request, "pid", "1", &talk->replies);
    if (request.command == COMMAND_SESSION_GET && result.status == STATUS_OK)
        answer_session_keys(&request, result, &talk->replies);
    proto_reply(parser, &request, &result, &talk->replies);
    talk->is_closed = request.options & REQUEST_CLOSE;
    return parsed;
}

/* Bytes that have not arrived are poisoned, so that ASan catches a parser that looks ahead. */
static inline void converse(struct conversation *talk, struct span input)
{
    char *bytes = malloc(input.length + 1);
    struct parser parser = {0};
    size_t used = 0;
    size_t wanted = 0;

    ASSERT(bytes != NULL);
    buffer_pool_init(&talk->pool, GIB, &talk->allocated_bytes);
    talk->requests = talk->replies = (struct buffer){.pool = &talk->pool};
    memcpy(bytes, input.bytes, input.length);
    ASAN_POISON_MEMORY_REGION(bytes, input.length + 1);

    for (size_t arrived = 0; arrived < input.length;) {
        size_t piece =
            arrived == 0 && talk->first_piece_bytes ? talk->first_piece_bytes : talk->piece_bytes;

        piece = min_u64(piece > 0 ? piece : SIZE_MAX, input.length - arrived);
        ASAN_UNPOISON_MEMORY_REGION(bytes + arrived, piece);
        arrived += piece;
        talk->buffered_bytes_max = max_u64(talk->buffered_bytes_max, arrived - used);

        while (arrived - used >= wanted) {
            struct parsed parsed =
                converse_once(talk, &parser, (struct span){bytes + used, arrived - used});

            used += parsed.used_bytes;
            wanted = parsed.has_request ? 0 : parsed.wanted_bytes;
        }
    }
    talk->unused_bytes = input.length - used;
    ASAN_UNPOISON_MEMORY_REGION(bytes, input.length + 1);
    free(bytes);
}

static inline void conversation_free(struct conversation *talk)
{
    buffer_clear(&talk->requests);
    buffer_clear(&talk->replies);
    buffer_pool_destroy(&talk->pool);
}

/* Whether `input`, delivered in the way that `other` says, has the same outcome as in `whole`. */
static inline bool agrees(const struct conversation *whole, struct conversation other,
                          struct span input)
{
    converse(&other, input);

    bool is_same = spans_equal(buffer_span(&whole->requests), buffer_span(&other.requests)) &&
                   spans_equal(buffer_span(&whole->replies), buffer_span(&other.replies)) &&
                   whole->is_closed == other.is_closed;

    conversation_free(&other);
    return is_same;
}
