#include "text.h"

#include "spell.h"

char *text_write_request(const struct text_dialect *dialect, const struct operation *operation,
                         char *out)
{
    struct span name = operation_name(operation);

    if (operation->verb == VERB_GET && dialect->reads_with_mg)
        return put(put(put(out, SPAN("mg ")), name), SPAN(" v\r\n"));
    if (operation->verb == VERB_GET)
        return put(put(put(out, SPAN("get ")), name), SPAN("\r\n"));

    out = put(put(put(out, verb_name(operation->verb)), SPAN(" ")), name);
    out = put_number(put(out, SPAN(" 0 0 ")), value_piece_bytes(dialect->format, operation->key));
    out = value_make_piece(dialect->format, operation->key, operation->version,
                           put(out, SPAN("\r\n")));
    return put(out, SPAN("\r\n"));
}

/* Moves past a whole line that announces a value of this key, with the flags that we write. */
static bool take_announcement(const struct text_dialect *dialect, const struct operation *operation,
                              struct span *text, size_t *length)
{
    bool has_head = dialect->reads_with_mg
                        ? take(text, SPAN("VA "))
                        : take(text, SPAN("VALUE ")) && take(text, operation_name(operation)) &&
                              take(text, SPAN(" 0 "));

    return has_head && take_number(text, length) && take(text, SPAN("\r\n")) &&
           *length <= dialect->format->piece_bytes * dialect->format->pieces_max;
}

static enum outcome outcome_of_line(const struct text_dialect *dialect, enum verb verb,
                                    struct span line)
{
    if (verb != VERB_GET && take(&line, SPAN("STORED\r\n")))
        return OUTCOME_DONE;
    if (verb == VERB_APPEND && take(&line, SPAN("NOT_STORED\r\n")))
        return OUTCOME_MISS;
    if (verb == VERB_GET && take(&line, dialect->reads_with_mg ? SPAN("EN\r\n") : SPAN("END\r\n")))
        return OUTCOME_MISS;
    if (take(&line, SPAN("SERVER_ERROR")))
        return OUTCOME_REFUSED;
    /* After these, a server may take the data block for a command. */
    if (take(&line, SPAN("CLIENT_ERROR")) || take(&line, SPAN("ERROR")))
        return OUTCOME_ABANDONED;
    return OUTCOME_GARBLED;
}

size_t text_read_reply(const struct text_dialect *dialect, const struct operation *operation,
                       struct span input, struct reply *reply)
{
    struct span rest = input;
    size_t length = 0;

    if (operation->verb == VERB_GET && take_announcement(dialect, operation, &rest, &length)) {
        size_t line_bytes = input.length - rest.length;

        return dialect->reads_with_mg
                   ? text_read_value(input, line_bytes, length, SPAN("\r\n"), reply)
                   : text_read_value(input, line_bytes, length, SPAN("\r\nEND\r\n"), reply);
    }

    length = text_read_line(input, reply);
    if (length > 0 && input.bytes[length - 1] == '\n')
        reply->outcome =
            outcome_of_line(dialect, operation->verb, (struct span){input.bytes, length});
    return length;
}
