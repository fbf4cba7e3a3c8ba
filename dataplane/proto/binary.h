/* The binary protocol. A request's `verb` is its opcode. */
#pragma once

#include "proto/parse.h"

#include <endian.h>

#define BINARY_REQUEST_MAGIC 0x80
#define BINARY_RESPONSE_MAGIC 0x81

/* Numbers are big-endian. The body that follows is the extras, the key and the value. */
struct binary_header {
    uint8_t magic;
    uint8_t opcode;
    uint16_t key_bytes;
    uint8_t extras_bytes;
    uint8_t data_type;
    uint16_t status;
    uint32_t body_bytes;
    uint32_t opaque;
    uint64_t cas;
};

_Static_assert(sizeof(struct binary_header) == 24, "the header is copied to and from the wire");

enum opcode {
    OPCODE_GET = 0x00,
    OPCODE_SET = 0x01,
    OPCODE_ADD = 0x02,
    OPCODE_REPLACE = 0x03,
    OPCODE_DELETE = 0x04,
    OPCODE_INCREMENT = 0x05,
    OPCODE_DECREMENT = 0x06,
    OPCODE_QUIT = 0x07,
    OPCODE_FLUSH = 0x08,
    OPCODE_GETQ = 0x09,
    OPCODE_NOOP = 0x0a,
    OPCODE_VERSION = 0x0b,
    OPCODE_GETK = 0x0c,
    OPCODE_GETKQ = 0x0d,
    OPCODE_APPEND = 0x0e,
    OPCODE_PREPEND = 0x0f,
    OPCODE_STAT = 0x10,
    OPCODE_SETQ = 0x11,
    OPCODE_ADDQ = 0x12,
    OPCODE_REPLACEQ = 0x13,
    OPCODE_DELETEQ = 0x14,
    OPCODE_INCREMENTQ = 0x15,
    OPCODE_DECREMENTQ = 0x16,
    OPCODE_QUITQ = 0x17,
    OPCODE_FLUSHQ = 0x18,
    OPCODE_APPENDQ = 0x19,
    OPCODE_PREPENDQ = 0x1a,
    OPCODE_TOUCH = 0x1c,
    OPCODE_GAT = 0x1d,
    OPCODE_GATQ = 0x1e,
    OPCODE_SASL_LIST = 0x20,
    OPCODE_SASL_AUTH = 0x21,
    OPCODE_SASL_STEP = 0x22,
    OPCODE_GATK = 0x23,
    OPCODE_GATKQ = 0x24,
};

/* A COMMAND_REPLY has one of these in `flags`, and its body in `value`. */
enum binary_status {
    BINARY_OK = 0x00,
    BINARY_NOT_FOUND = 0x01,
    BINARY_EXISTS = 0x02,
    BINARY_TOO_LARGE = 0x03,
    BINARY_INVALID = 0x04,
    BINARY_NOT_STORED = 0x05,
    BINARY_NOT_NUMERIC = 0x06,
    BINARY_AUTH_ERROR = 0x20,
    BINARY_AUTH_CONTINUE = 0x21,
    BINARY_UNKNOWN_COMMAND = 0x81,
    BINARY_NO_MEMORY = 0x82,
    BINARY_INTERNAL_ERROR = 0x84,
};

/* By the first byte of a connection. */
static inline uint8_t protocol_of(struct span input)
{
    return (uint8_t)input.bytes[0] == BINARY_REQUEST_MAGIC ? PROTOCOL_BINARY : PROTOCOL_TEXT;
}

static inline struct binary_header binary_read_header(const char *bytes)
{
    struct binary_header header;

    memcpy(&header, bytes, sizeof(header));
    header.key_bytes = be16toh(header.key_bytes);
    header.body_bytes = be32toh(header.body_bytes);
    header.cas = be64toh(header.cas);
    return header;
}

struct parsed binary_parse(const struct parse *parse);

void binary_reply(const struct request *request, const struct result *result,
                  struct buffer *output);
void binary_reply_stat(const struct request *request, const char *name, const char *value,
                       struct buffer *output);
