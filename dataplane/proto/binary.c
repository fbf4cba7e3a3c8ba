#include "proto/binary.h"

#include <endian.h>

#define HEADER_BYTES sizeof(struct binary_header)
#define DO_NOT_VIVIFY UINT32_MAX

enum key_rule { KEY_UNKNOWN_OPCODE, KEY_NONE, KEY_REQUIRED, KEY_OPTIONAL };

struct shape {
    uint8_t command;
    uint8_t key;
    uint8_t extras_bytes;
    uint8_t mode;
    uint16_t options;
    bool quiet;
};

#define SHAPE(command_, key_, extras_bytes_) \
    .command = (command_), .key = (key_), .extras_bytes = (extras_bytes_)
#define GET SHAPE(COMMAND_GET, KEY_REQUIRED, 0), .options = REQUEST_VALUE
#define GAT SHAPE(COMMAND_GET, KEY_REQUIRED, 4), .options = REQUEST_VALUE | REQUEST_TOUCH
#define STORE(mode_, extras_bytes) SHAPE(COMMAND_STORE, KEY_REQUIRED, extras_bytes), .mode = (mode_)
/* A command and its quiet twin. */
#define PAIR(name, ...) \
    [OPCODE_##name] = {__VA_ARGS__}, [OPCODE_##name##Q] = {__VA_ARGS__, .quiet = true}

static const struct shape shapes[UINT8_MAX + 1] = {
    PAIR(GET, GET),
    PAIR(GETK, GET),
    PAIR(GAT, GAT),
    PAIR(GATK, GAT),
    PAIR(SET, STORE(STORE_SET, 8)),
    PAIR(ADD, STORE(STORE_ADD, 8)),
    PAIR(REPLACE, STORE(STORE_REPLACE, 8)),
    PAIR(APPEND, STORE(STORE_APPEND, 0)),
    PAIR(PREPEND, STORE(STORE_PREPEND, 0)),
    PAIR(DELETE, SHAPE(COMMAND_DELETE, KEY_REQUIRED, 0)),
    PAIR(INCREMENT, SHAPE(COMMAND_INCREMENT, KEY_REQUIRED, 20)),
    PAIR(DECREMENT, SHAPE(COMMAND_DECREMENT, KEY_REQUIRED, 20)),
    PAIR(FLUSH, SHAPE(COMMAND_FLUSH, KEY_NONE, 4)),
    PAIR(QUIT, SHAPE(COMMAND_REPLY, KEY_NONE, 0), .options = REQUEST_CLOSE),
    [OPCODE_TOUCH] = {SHAPE(COMMAND_GET, KEY_REQUIRED, 4), .options = REQUEST_TOUCH},
    [OPCODE_STAT] = {SHAPE(COMMAND_STATS, KEY_OPTIONAL, 0)},
    [OPCODE_NOOP] = {SHAPE(COMMAND_REPLY, KEY_NONE, 0)},
    [OPCODE_VERSION] = {SHAPE(COMMAND_REPLY, KEY_NONE, 0)},
};

static uint32_t read_u32(const char *bytes)
{
    uint32_t number;

    memcpy(&number, bytes, sizeof(number));
    return be32toh(number);
}

static uint64_t read_u64(const char *bytes)
{
    return (uint64_t)read_u32(bytes) << 32 | read_u32(bytes + 4);
}

static bool has_shape(const struct binary_header *header, const struct shape *shape)
{
    bool has_value = header->body_bytes > (uint32_t)header->key_bytes + header->extras_bytes;
    bool is_plain_flush = shape->command == COMMAND_FLUSH && header->extras_bytes == 0;

    if (header->key_bytes > 0 ? shape->key == KEY_NONE : shape->key == KEY_REQUIRED)
        return false;
    return (header->extras_bytes == shape->extras_bytes || is_plain_flush) &&
           (!has_value || shape->command == COMMAND_STORE);
}

static void refuse(struct request *request, enum binary_status status)
{
    request->flags = status;
    request->value = status == BINARY_INVALID ? SPAN("Invalid arguments") : SPAN("Unknown command");
}

static void take_extras(struct request *request, struct span extras)
{
    if (extras.length == 4) {
        request->exptime = read_u32(extras.bytes);
    } else if (extras.length == 8) {
        request->flags = read_u32(extras.bytes);
        request->exptime = read_u32(extras.bytes + 4);
    } else if (extras.length == 20) {
        request->delta = read_u64(extras.bytes);
        request->initial = read_u64(extras.bytes + 8);
        request->vivify_exptime = read_u32(extras.bytes + 16);
        if (request->vivify_exptime != DO_NOT_VIVIFY)
            request->options |= REQUEST_VIVIFY;
    }
}

/* A CAS value turns an add or a replace into a compare-and-swap too. Reads ignore it. */
static void take_cas(struct request *request, uint64_t cas)
{
    if (cas == 0 || request->command == COMMAND_GET)
        return;
    request->cas = cas;
    request->options |= REQUEST_CAS;
    if (request->mode == STORE_ADD || request->mode == STORE_REPLACE)
        request->mode = STORE_SET;
}

static struct parsed take_body(const struct parse *parse, const struct binary_header *header,
                               const struct shape *shape)
{
    struct request *request = parse->request;
    size_t value_offset = HEADER_BYTES + header->extras_bytes + header->key_bytes;
    uint32_t value_bytes = header->body_bytes - header->extras_bytes - header->key_bytes;
    bool is_oversized = value_bytes > parse->context->item_max_bytes;
    size_t total_bytes = is_oversized ? value_offset : value_offset + value_bytes;

    if (parse->input.length < total_bytes)
        return parsed_too_little(total_bytes);

    struct span extras = {parse->input.bytes + HEADER_BYTES, header->extras_bytes};
    struct span key = {extras.bytes + extras.length, header->key_bytes};

    request->command = shape->command;
    request->mode = shape->mode;
    request->options = shape->options;
    request->quiet = shape->quiet;
    take_extras(request, extras);

    if (shape->key != KEY_REQUIRED) {
        request->value = header->opcode == OPCODE_VERSION ? SPAN(PROTO_VERSION) : key;
    } else if (is_oversized) {
        request->command = COMMAND_OVERSIZED;
        request->key = key;
        parser_skip(parse->parser, value_bytes);
    } else {
        request->key = key;
        request->value = (struct span){key.bytes + key.length, value_bytes};
        take_cas(request, header->cas);
    }
    return request->options & REQUEST_CLOSE ? parse_close(parse) : parsed_request(total_bytes);
}

struct parsed binary_parse(const struct parse *parse)
{
    if (parse->input.length < HEADER_BYTES)
        return parsed_too_little(HEADER_BYTES);

    struct request *request = parse->request;
    struct binary_header header = binary_read_header(parse->input.bytes);
    const struct shape *shape = &shapes[header.opcode];

    request_start(request, COMMAND_REPLY, header.opcode, SPAN(""));
    request->opaque = header.opaque;

    if (header.magic != BINARY_REQUEST_MAGIC) {
        request->quiet = true;
    } else if ((uint32_t)header.key_bytes + header.extras_bytes > header.body_bytes) {
        refuse(request, BINARY_UNKNOWN_COMMAND);
    } else if (header.key_bytes <= KEY_BYTES_MAX && shape->key == KEY_UNKNOWN_OPCODE) {
        refuse(request, BINARY_UNKNOWN_COMMAND);
        if (header.body_bytes > 0)
            parser_skip(parse->parser, header.body_bytes);
        return parsed_request(HEADER_BYTES);
    } else if (header.key_bytes > KEY_BYTES_MAX || !has_shape(&header, shape)) {
        refuse(request, BINARY_INVALID);
    } else {
        return take_body(parse, &header, shape);
    }
    return parse_close(parse);
}
