/*
 * Drives the protocols as a worker does, in front of a stand-in for the commands. Its answer
 * depends on the key's first letter alone:
 *
 *   m  not found      n  not stored      x  the CAS differs     t  not a number
 *   o  no memory      e  a server error  w  a stale item, won   anything else: a hit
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

/* Reads every field that request.h promises, and checks the limits that commands rely on. */
static inline void describe(const struct request *request, struct buffer *text)
{
    static const char *const commands[] = {"get",   "store",     "delete",      "incr",
                                           "decr",  "oversized", "multiappend", "flush",
                                           "stats", "metadump",  "cachedump",   "verbosity"};
    static const char *const modes[] = {"", " add", " replace", " append", " prepend"};
    static const char *const options[] = {
        "value",       "touch", "cas",     "vivify", "recache", "invalidate",   "no-bump",
        "access-time", "meta",  "inspect", "more",   "close",   "recache-first"};
    bool is_arithmetic =
        request->command == COMMAND_INCREMENT || request->command == COMMAND_DECREMENT;

    if (request->command == COMMAND_REPLY)
        return;
    buffer_printf(text, "%s%s", commands[request->command], modes[request->mode]);
    if (request->command <= COMMAND_OVERSIZED) {
        ASSERT(request->key.length >= 1 && request->key.length <= KEY_BYTES_MAX);
        ASSERT(request->value.length <= ITEM_MAX_BYTES);
        describe_bytes(text, " ", request->key);
    }
    if (request->value.length > 0)
        describe_bytes(text, " =", request->value);
    for (size_t i = 0; request->command == COMMAND_MULTIAPPEND && i < request->part_count; i++) {
        ASSERT(request->parts[i].key.length >= 1 && request->parts[i].key.length <= KEY_BYTES_MAX);
        ASSERT(request->parts[i].value.length <= ITEM_MAX_BYTES);
        describe_bytes(text, " ", request->parts[i].key);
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
    if (is_arithmetic)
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
    uint8_t letter = request->command <= COMMAND_OVERSIZED ? (uint8_t)request->key.bytes[0] : 0;

    return (struct result){
        .status = request->command == COMMAND_OVERSIZED ? STATUS_TOO_LARGE : statuses[letter],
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
