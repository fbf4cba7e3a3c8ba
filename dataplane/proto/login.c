#include "proto/login.h"

#include "proto/binary.h"
#include "proto/text.h"

#define MECHANISM "PLAIN"
#define MECHANISM_BYTES_MAX 32

static struct span trim_spaces(struct span text)
{
    while (text.length > 0 && text.bytes[0] == ' ')
        text = span_after(text, 1);
    while (text.length > 0 && text.bytes[text.length - 1] == ' ')
        text.length--;
    return text;
}

/* As in memcached, only the verb and the length count, so even `noreply` is answered. */
static struct parsed parse_text(const struct parse *parse, struct login *login)
{
    size_t line_bytes = line_find(parse->parser, parse->input, parse->input.length);
    struct line line;
    uint32_t length = 0;

    if (line_bytes == 0)
        return parsed_too_little(parse->input.length + 1);
    line_split((struct span){parse->input.bytes, line_bytes}, &line);
    if (line.word_count < 5 || !word_is(line.words[0], SPAN("set")) ||
        !word_to_length(line.words[4], &length))
        return text_answer(parse, line_bytes, "CLIENT_ERROR unauthenticated");

    size_t total_bytes = line_bytes + length + 2;
    struct span block = {parse->input.bytes + line_bytes, length};

    if (parse->input.length < total_bytes)
        return parsed_too_little(total_bytes);
    if (!is_line_end(block.bytes + length))
        return text_close(parse, BAD_CHUNK);
    login->user = word_next(&block);
    login->password = trim_spaces(block);
    login->is_offered = login->password.length > 0;
    return text_answer(parse, total_bytes,
                       login->is_offered ? "CLIENT_ERROR authentication failure"
                                         : "CLIENT_ERROR bad authentication token format");
}

static void answer(struct request *request, enum binary_status status, struct span body)
{
    request->flags = status;
    request->value = body;
}

static bool take_field(struct span *message, struct span *field)
{
    const char *end = memchr(message->bytes, '\0', message->length);

    if (end == NULL)
        return false;
    *field = (struct span){message->bytes, (size_t)(end - message->bytes)};
    *message = span_after(*message, field->length + 1);
    return true;
}

/* RFC 4616 section 2. Nobody may act as another user. */
static void take_plain(struct span message, struct login *login)
{
    struct span acting_as;
    struct span user;

    if (!take_field(&message, &acting_as) || !take_field(&message, &user) ||
        (acting_as.length > 0 && !word_is(acting_as, user)))
        return;
    login->user = user;
    login->password = message;
}

/* A client that sends no message at first is asked for it, and sends it as a step. */
static struct parsed parse_sasl(const struct parse *parse, const struct binary_header *header,
                                struct login *login)
{
    size_t total_bytes = sizeof(*header) + header->body_bytes;

    if (parse->input.length < total_bytes)
        return parsed_too_little(total_bytes);

    struct span mechanism = {parse->input.bytes + sizeof(*header), header->key_bytes};
    struct span message = {mechanism.bytes + mechanism.length,
                           header->body_bytes - mechanism.length};
    bool is_plain = word_is(mechanism, SPAN(MECHANISM));

    if (mechanism.length > MECHANISM_BYTES_MAX) {
        answer(parse->request, BINARY_INVALID, SPAN("Invalid arguments"));
    } else if (is_plain && message.length == 0 && header->opcode == OPCODE_SASL_AUTH) {
        answer(parse->request, BINARY_AUTH_CONTINUE, SPAN(""));
    } else {
        login->is_offered = true;
        if (is_plain)
            take_plain(message, login);
    }
    return parsed_request(total_bytes);
}

static struct parsed parse_binary(const struct parse *parse, struct login *login)
{
    if (parse->input.length < sizeof(struct binary_header))
        return parsed_too_little(sizeof(struct binary_header));

    struct request *request = parse->request;
    struct binary_header header = binary_read_header(parse->input.bytes);
    bool is_question = header.opcode == OPCODE_SASL_LIST || header.opcode == OPCODE_VERSION;
    bool is_sasl = header.opcode == OPCODE_SASL_AUTH || header.opcode == OPCODE_SASL_STEP;

    request_start(request, COMMAND_REPLY, header.opcode, SPAN(""));
    request->opaque = header.opaque;
    request->quiet = header.magic != BINARY_REQUEST_MAGIC;
    answer(request, BINARY_AUTH_ERROR, SPAN("Auth failure."));
    if (request->quiet || (!is_question && !is_sasl))
        return parse_close(parse);

    if (header.extras_bytes > 0 || header.key_bytes > header.body_bytes ||
        (is_sasl ? header.key_bytes == 0 : header.body_bytes > 0)) {
        answer(request, BINARY_INVALID, SPAN("Invalid arguments"));
        return parse_close(parse);
    }
    if (is_sasl)
        return parse_sasl(parse, &header, login);
    answer(request, BINARY_OK,
           header.opcode == OPCODE_VERSION ? SPAN(PROTO_VERSION) : SPAN(MECHANISM));
    return parsed_request(sizeof(header));
}

struct parsed login_parse(struct parser *parser, struct span input, struct request *request,
                          struct login *login)
{
    struct parse parse = {parser, NULL, input, request};

    *login = (struct login){.user = SPAN(""), .password = SPAN("")};
    if (input.length == 0)
        return parsed_too_little(1);
    if (parser->protocol == PROTOCOL_UNKNOWN)
        parser->protocol = protocol_of(input);
    request_start(request, COMMAND_REPLY, VERB_LINE, SPAN(""));
    return parser->protocol == PROTOCOL_BINARY ? parse_binary(&parse, login)
                                               : parse_text(&parse, login);
}

void login_accept(const struct parser *parser, struct request *request)
{
    if (parser->protocol == PROTOCOL_BINARY)
        answer(request, BINARY_OK, SPAN("Authenticated"));
    else
        request->value = SPAN("STORED");
}
