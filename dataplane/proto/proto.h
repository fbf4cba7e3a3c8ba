/*
 * The wire protocols: bytes to requests, and results to bytes. No I/O, and no state but `struct
 * parser`. A connection's first byte chooses between binary and text, which includes meta.
 */
#pragma once

#include "base/config.h"
#include "buffer.h"
#include "command/request.h"

/* The memcached whose behaviour Weir has. Clients choose features by it. */
#define PROTO_VERSION "1.6.18"

/*
 * Where a connection is in its input. All zero at the start. The worker keeps a copy from before
 * each request, and goes back to it if the request has to wait, so it stays small and has no
 * pointers.
 */
struct parser {
    uint8_t protocol;
    uint8_t state;
    uint8_t verb;             /* of the multi-get under way */
    bool touches;             /* of the multi-get */
    int32_t exptime;          /* of the multi-get */
    uint32_t remaining_bytes; /* to skip, or of the multi-get's line */
    uint32_t searched_bytes;  /* of an unfinished line, known to hold no line feed */
    uint32_t remaining_parts; /* of the multiappend, not yet checked or skipped */
    uint32_t checked_bytes;   /* of the multiappend, up to the first of those parts */
    uint32_t payload_bytes;   /* the keys and values among the checked bytes */
};

/* What a parser may use besides its input. Requests may point into the scratch space. */
struct parse_context {
    uint32_t item_max_bytes;
    char *key_scratch;         /* KEY_BYTES_MAX bytes, for this request alone */
    struct append_part *parts; /* MULTIAPPEND_PARTS_MAX; a multiappend is run before the next */
};

struct parsed {
    bool has_request;
    size_t used_bytes;   /* may be above 0 without a request, when input is being skipped */
    size_t wanted_bytes; /* without a request: do not try again with less than this left over */
};

/*
 * Parses at most one request from the front of `input`, which it does not change. A multi-get
 * yields a request for each key. Bad input yields a COMMAND_REPLY with the error. No request
 * makes a connection buffer more than a stated limit.
 */
struct parsed proto_parse(struct parser *parser, const struct parse_context *context,
                          struct span input, struct request *request);

/*
 * Appends the reply, if there is one. An error ends a multi-get: the worker skips its other keys.
 * For COMMAND_STATS and COMMAND_METADUMP this is the closing line, or the error.
 */
void proto_reply(const struct parser *parser, const struct request *request,
                 const struct result *result, struct buffer *output);

/* The reply to a hit of the text protocol's get or gets needs no more than this of its result. */
bool proto_is_classic_get(const struct parser *parser, const struct request *request);
void proto_reply_value(const struct request *request, struct span value, uint32_t flags,
                       uint64_t cas, struct buffer *output);

/*
 * Appends one key's part of a COMMAND_SESSION_GET reply: its item for STATUS_OK, and its lease for
 * STATUS_NOT_FOUND. proto_reply() ends the list, or stands alone if the request did not succeed.
 */
void proto_reply_session_item(struct span key, const struct result *result, struct buffer *output);

/* Appends one statement to the reply to lpending. */
void proto_reply_statement(uint64_t lsn, const char *name, struct span arguments,
                           struct buffer *output);

/* Appends one line of a COMMAND_STATS reply. */
void proto_reply_stat(const struct parser *parser, const struct request *request, const char *name,
                      const char *value, struct buffer *output);
