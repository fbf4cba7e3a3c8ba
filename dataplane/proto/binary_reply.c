#include "proto/binary.h"
#include "proto/put.h"

#include <endian.h>

struct response {
    uint16_t status;
    uint64_t cas;
    struct span extras;
    struct span key;
    struct span value;
};

static struct response response_of(enum binary_status status, struct span value)
{
    return (struct response){(uint16_t)status, 0, SPAN(""), SPAN(""), value};
}

static void respond(const struct request *request, struct response response, struct buffer *output)
{
    size_t body_bytes = response.extras.length + response.key.length + response.value.length;
    struct binary_header header = {
        .magic = BINARY_RESPONSE_MAGIC,
        .opcode = request->verb,
        .key_bytes = htobe16((uint16_t)response.key.length),
        .extras_bytes = (uint8_t)response.extras.length,
        .status = htobe16(response.status),
        .body_bytes = htobe32((uint32_t)body_bytes),
        .opaque = request->opaque,
        .cas = htobe64(response.cas),
    };
    char *at = buffer_reserve(output, sizeof(header) + body_bytes);

    if (unlikely(at == NULL))
        return;
    at = mempcpy(at, &header, sizeof(header));
    at = put_span(at, response.extras);
    at = put_span(at, response.key);
    buffer_commit(output, put_span(at, response.value));
}

static struct response failure(const struct request *request, const struct result *result)
{
    uint8_t status = result->status;

    if (status == STATUS_NOT_STORED && request->mode == STORE_ADD)
        status = STATUS_EXISTS;
    else if (status == STATUS_NOT_STORED && request->mode == STORE_REPLACE)
        status = STATUS_NOT_FOUND;

    switch (status) {
    case STATUS_NOT_FOUND:
        return response_of(BINARY_NOT_FOUND, SPAN("Not found"));
    case STATUS_NOT_STORED:
        return response_of(BINARY_NOT_STORED, SPAN("Not stored."));
    case STATUS_EXISTS:
        return response_of(BINARY_EXISTS, SPAN("Data exists for key."));
    case STATUS_NOT_NUMERIC:
        return response_of(BINARY_NOT_NUMERIC,
                           SPAN("Non-numeric server-side value for incr or decr"));
    case STATUS_TOO_LARGE:
        return response_of(BINARY_TOO_LARGE, SPAN("Too large."));
    case STATUS_NO_MEMORY:
        return response_of(BINARY_NO_MEMORY, SPAN("Out of memory allocating item"));
    case STATUS_CLIENT_ERROR:
        return response_of(BINARY_INVALID, span_of(result->message));
    default:
        return response_of(BINARY_INTERNAL_ERROR, span_of(result->message));
    }
}

static bool returns_key(uint8_t opcode)
{
    return opcode == OPCODE_GETK || opcode == OPCODE_GETKQ || opcode == OPCODE_GATK ||
           opcode == OPCODE_GATKQ;
}

static void reply_to_get(const struct request *request, const struct result *result,
                         struct buffer *output)
{
    struct response response = response_of(BINARY_OK, SPAN(""));
    uint32_t flags;

    if (result->status == STATUS_OK) {
        flags = htobe32(result->flags);
        response.cas = result->cas;
        response.extras = (struct span){(const char *)&flags, sizeof(flags)};
        if (request->options & REQUEST_VALUE)
            response.value = result->value;
    } else if (request->quiet) {
        return;
    } else if (returns_key(request->verb)) {
        response.status = BINARY_NOT_FOUND;
    } else {
        response = failure(request, result);
    }
    if (returns_key(request->verb))
        response.key = request->key;
    respond(request, response, output);
}

static void reply_success(const struct request *request, const struct result *result,
                          struct buffer *output)
{
    struct response response = response_of(BINARY_OK, SPAN(""));
    uint64_t number;

    if (request->command == COMMAND_STORE) {
        response.cas = result->cas;
    } else if (request->command == COMMAND_INCREMENT || request->command == COMMAND_DECREMENT) {
        number = htobe64(result->number);
        response.cas = result->cas;
        response.value = (struct span){(const char *)&number, sizeof(number)};
    }
    respond(request, response, output);
}

void binary_reply(const struct request *request, const struct result *result, struct buffer *output)
{
    if (request->command == COMMAND_REPLY) {
        if (!request->quiet)
            respond(request, response_of(request->flags, request->value), output);
    } else if (request->command == COMMAND_GET && result->status <= STATUS_NOT_FOUND) {
        reply_to_get(request, result, output);
    } else if (result->status != STATUS_OK) {
        respond(request, failure(request, result), output);
    } else if (!request->quiet) {
        reply_success(request, result, output);
    }
}

void binary_reply_stat(const struct request *request, const char *name, const char *value,
                       struct buffer *output)
{
    struct response response = response_of(BINARY_OK, span_of(value));

    response.key = span_of(name);
    respond(request, response, output);
}
