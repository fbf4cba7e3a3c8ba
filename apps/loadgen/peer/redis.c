#include "redis.h"

#include "loadgen/spell.h"
#include "loadgen/text.h"

static char *put_length(char *out, size_t length)
{
    return put(put_number(put(out, SPAN("$")), length), SPAN("\r\n"));
}

char *redis_write_request(const struct value_format *format, const struct operation *operation,
                          char *out)
{
    bool is_get = operation->verb == VERB_GET;

    out = put(out, is_get ? SPAN("*2\r\n$3\r\nGET\r\n") : SPAN("*3\r\n$3\r\nSET\r\n"));
    out = put(put_length(out, operation->name_length), operation_name(operation));
    out = put(out, SPAN("\r\n"));
    if (is_get)
        return out;
    out = put_length(out, value_piece_bytes(format, operation->key));
    return put(value_make_piece(format, operation->key, operation->version, out), SPAN("\r\n"));
}

size_t redis_read_reply(const struct value_format *format, const struct operation *operation,
                        struct span input, struct reply *reply)
{
    bool is_get = operation->verb == VERB_GET;
    struct span rest = input;
    size_t length = 0;

    if (is_get && take(&rest, SPAN("$")) && take_number(&rest, &length) &&
        take(&rest, SPAN("\r\n")) && length <= format->piece_bytes)
        return text_read_value(input, input.length - rest.length, length, SPAN("\r\n"), reply);

    length = text_read_line(input, reply);
    rest = (struct span){input.bytes, length};
    if (take(&rest, is_get ? SPAN("$-1\r\n") : SPAN("+OK\r\n")))
        reply->outcome = is_get ? OUTCOME_MISS : OUTCOME_DONE;
    else if (take(&rest, SPAN("-")) && rest.length > 0 && rest.bytes[rest.length - 1] == '\n')
        reply->outcome = OUTCOME_REFUSED;
    return length;
}
