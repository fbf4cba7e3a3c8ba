/* Replies to the classic commands, and to those of sessions. */
#include "proto/put.h"
#include "proto/text.h"

#define VALUE_FRAME_BYTES_MAX (sizeof("VALUE    \r\n\r\nEND\r\n") + 3 * NUMBER_BYTES_MAX)
#define STATEMENT_FRAME_BYTES_MAX (sizeof("STATEMENT   \r\n\r\n") + 2 * NUMBER_BYTES_MAX)

static void reply_line(struct buffer *output, struct span line)
{
    char *at = buffer_reserve(output, line.length + 2);

    if (at != NULL)
        buffer_commit(output, put_line_end(put_span(at, line)));
}

void text_reply_error(const struct request *request, const struct result *result,
                      struct buffer *output)
{
    bool is_arithmetic =
        request->command == COMMAND_INCREMENT || request->command == COMMAND_DECREMENT;

    switch (result->status) {
    case STATUS_NOT_NUMERIC:
        reply_line(output, SPAN("CLIENT_ERROR cannot increment or decrement non-numeric value"));
        break;
    case STATUS_TOO_LARGE:
        reply_line(output, SPAN(TOO_LARGE));
        break;
    case STATUS_NO_MEMORY:
        reply_line(output, is_arithmetic ? SPAN("SERVER_ERROR out of memory")
                                         : SPAN("SERVER_ERROR out of memory storing object"));
        break;
    case STATUS_CLIENT_ERROR:
        buffer_printf(output, "CLIENT_ERROR %s\r\n", result->message);
        break;
    default:
        buffer_printf(output, "SERVER_ERROR %s\r\n", result->message);
    }
}

void proto_reply_value(const struct request *request, struct span value, uint32_t flags,
                       uint64_t cas, struct buffer *output)
{
    char *at = buffer_reserve(output, VALUE_FRAME_BYTES_MAX + request->key.length + value.length);

    if (unlikely(at == NULL))
        return;
    at = put_span(at, SPAN("VALUE "));
    at = put_span(at, request->key);
    *at++ = ' ';
    at = put_number(at, flags);
    *at++ = ' ';
    at = put_number(at, value.length);
    if (request->verb == VERB_GETS) {
        *at++ = ' ';
        at = put_number(at, cas);
    }
    at = put_line_end(put_span(put_line_end(at), value));
    if (!(request->options & REQUEST_MORE))
        at = put_span(at, SPAN("END\r\n"));
    buffer_commit(output, at);
}

void proto_reply_session_item(struct span key, const struct result *result, struct buffer *output)
{
    if (result->status == STATUS_OK) {
        proto_reply_value(&(struct request){.key = key, .verb = VERB_GET, .options = REQUEST_MORE},
                          result->value, result->flags, result->cas, output);
    } else {
        buffer_append(output, SPAN("LEASE "));
        reply_line(output, key);
    }
}

void proto_reply_statement(uint64_t lsn, const char *name, struct span arguments,
                           struct buffer *output)
{
    char *at = buffer_reserve(output, STATEMENT_FRAME_BYTES_MAX + strlen(name) + arguments.length);

    if (at == NULL)
        return;
    at = put_number(put_span(at, SPAN("STATEMENT ")), lsn);
    *at++ = ' ';
    at = put_span(at, span_of(name));
    *at++ = ' ';
    at = put_line_end(put_number(at, arguments.length));
    buffer_commit(output, put_line_end(put_span(at, arguments)));
}

static struct span success_line(const struct request *request, const struct result *result)
{
    switch (request->verb) {
    case VERB_STORE:
        return SPAN("STORED");
    case VERB_TOUCH:
        return SPAN("TOUCHED");
    case VERB_DELETE:
        return SPAN("DELETED");
    case VERB_COMMIT:
        return SPAN("COMMITTED");
    case VERB_ARITHMETIC:
        return result->value;
    case VERB_LISTING:
        return word_is(request->value, SPAN("reset")) ? SPAN("RESET") : SPAN("END");
    default:
        return SPAN("OK");
    }
}

static struct span refusal_line(const struct request *request, const struct result *result)
{
    if (request->command == COMMAND_STATS)
        return SPAN("ERROR");

    switch (result->status) {
    case STATUS_NOT_FOUND:
        return SPAN("NOT_FOUND");
    case STATUS_EXISTS:
        return SPAN("EXISTS");
    case STATUS_ABORT:
        return SPAN("ABORT");
    case STATUS_BACK_OFF:
        return SPAN("BACKOFF");
    case STATUS_UNKNOWN:
        return SPAN("UNKNOWN");
    default:
        return SPAN("NOT_STORED");
    }
}

void text_reply(const struct request *request, const struct result *result, struct buffer *output)
{
    bool is_get = request->verb == VERB_GET || request->verb == VERB_GETS;

    if (likely(is_get && result->status == STATUS_OK)) {
        proto_reply_value(request, result->value, result->flags, result->cas, output);
        return;
    }
    if (request->quiet)
        return;

    if (request->verb == VERB_LINE)
        reply_line(output, request->value);
    else if (result->status == STATUS_OK)
        reply_line(output, success_line(request, result));
    else if (status_is_error(result->status))
        text_reply_error(request, result, output);
    else if (!is_get)
        reply_line(output, refusal_line(request, result));
    else if (!(request->options & REQUEST_MORE))
        reply_line(output, SPAN("END"));
}
