/* Replies to the meta commands: a code, then the flags that were asked for, in their order. */
#include "proto/base64.h"
#include "proto/put.h"
#include "proto/text.h"

#include <inttypes.h>

/* All but the key and the value. No flag occurs twice, so there are seven numbers at most. */
#define FRAME_BYTES_MAX (META_OPAQUE_BYTES_MAX + 7 * (2 + NUMBER_BYTES_MAX) + 32)
#define RELATIVE_TIME_MAX_S (30 * 24 * 60 * 60)

static char *put_flag(char *at, char letter)
{
    at[0] = ' ';
    at[1] = letter;
    return at + 2;
}

static char *put_key(char *at, const struct request *request)
{
    return request->key_is_base64 ? base64_encode(at, request->key) : put_span(at, request->key);
}

/* The time left when the t flag at `position` was read: a later T or N had not taken effect. */
static int64_t ttl_at(const struct request *request, const struct result *result,
                      const char *position)
{
    int64_t ttl_s = result->was_created ? -1 : result->ttl_before_s;
    struct span flags = request->echo;

    for (struct span word; (word = word_next(&flags)).length > 0;) {
        int32_t exptime;

        if (word.bytes[0] != 'T' && (word.bytes[0] != 'N' || !result->was_created))
            continue;
        if (word.bytes > position)
            return ttl_s;
        if (word_to_i32(span_after(word, 1), &exptime) && exptime <= RELATIVE_TIME_MAX_S)
            ttl_s = exptime > 0 ? exptime : -1;
        else
            ttl_s = result->ttl_s;
    }
    return result->ttl_s;
}

static char *put_ttl(char *at, const struct request *request, const struct result *result,
                     const char *position)
{
    int64_t ttl_s = request->options & (REQUEST_TOUCH | REQUEST_VIVIFY)
                        ? ttl_at(request, result, position)
                        : result->ttl_s;

    return ttl_s < 0 ? put_span(at, SPAN("-1")) : put_number(at, (uint64_t)ttl_s);
}

static char *put_item_flag(char *at, const struct request *request, const struct result *result,
                           const char *flag)
{
    bool is_hit = result->status == STATUS_OK;
    bool is_get = is_hit && request->verb == VERB_META_GET;
    bool shows_item = is_get || (is_hit && request->verb == VERB_META_ARITHMETIC);

    switch (*flag) {
    case 'c':
        if (shows_item || request->verb == VERB_META_SET)
            return put_number(put_flag(at, 'c'), is_hit ? result->cas : 0);
        return at;
    case 't':
        return shows_item ? put_ttl(put_flag(at, 't'), request, result, flag) : at;
    case 'f':
        return is_get ? put_number(put_flag(at, 'f'), result->flags) : at;
    case 's':
        return is_get ? put_number(put_flag(at, 's'), result->value.length) : at;
    case 'h':
        return is_get ? put_number(put_flag(at, 'h'), result->was_fetched) : at;
    case 'l':
        return is_get ? put_number(put_flag(at, 'l'), result->idle_s) : at;
    default:
        return at;
    }
}

static char *put_flags(char *at, const struct request *request, const struct result *result)
{
    const char *end = request->echo.bytes + request->echo.length;

    for (const char *next = request->echo.bytes; next < end;) {
        const char *flag = next++;

        if (*flag == ' ')
            continue;
        while (next < end && *next != ' ')
            next++;

        if (*flag == 'O') {
            *at++ = ' ';
            at = put_span(at, (struct span){flag, (size_t)(next - flag)});
        } else if (*flag == 'k') {
            at = put_key(put_flag(at, 'k'), request);
            if (request->key_is_base64)
                at = put_flag(at, 'b');
        } else if (*flag != 'v') {
            at = put_item_flag(at, request, result, flag);
        }
    }
    return at;
}

static char *put_lease(char *at, const struct result *result)
{
    if (result->already_won)
        at = put_flag(at, 'Z');
    if (result->is_stale)
        at = put_flag(at, 'X');
    return result->won ? put_flag(at, 'W') : at;
}

static char *put_code(char *at, const struct request *request, const struct result *result)
{
    const char *code = "HD";

    if (result->status == STATUS_NOT_FOUND)
        code = request->command == COMMAND_GET ? "EN" : "NF";
    else if (result->status == STATUS_NOT_STORED)
        code = "NS";
    else if (result->status == STATUS_EXISTS)
        code = "EX";
    return put_span(at, (struct span){code, 2});
}

/* Quiet mode hides the dull outcome: a get's miss, and a write's success unless it vivified. */
static bool is_hidden(const struct request *request, const struct result *result)
{
    if (!request->quiet)
        return false;
    if (request->verb == VERB_META_GET)
        return result->status == STATUS_NOT_FOUND;
    return result->status == STATUS_OK &&
           !(request->verb == VERB_META_ARITHMETIC && result->was_created);
}

static void reply_debug(const struct request *request, const struct result *result,
                        struct buffer *output)
{
    char key[BASE64_BYTES(KEY_BYTES_MAX)];
    int key_length = (int)(put_key(key, request) - key);

    buffer_printf(output,
                  "ME %.*s exp=%" PRId64 " la=%" PRIu32 " cas=%" PRIu64
                  " fetch=%s cls=1 size=%zu\r\n",
                  key_length, key, result->ttl_s, result->idle_s, result->cas,
                  result->was_fetched ? "yes" : "no", request->key.length + result->value.length);
}

void meta_reply(const struct request *request, const struct result *result, struct buffer *output)
{
    bool is_hit = result->status == STATUS_OK;

    if (unlikely(status_is_error(result->status))) {
        text_reply_error(request, result, output);
        return;
    }
    if (unlikely(request->verb == VERB_META_DEBUG && is_hit)) {
        reply_debug(request, result, output);
        return;
    }
    if (is_hidden(request, result))
        return;

    bool has_value = is_hit && (request->options & REQUEST_VALUE);
    char *at = buffer_reserve(output, FRAME_BYTES_MAX + BASE64_BYTES(request->key.length) +
                                          (has_value ? result->value.length : 0));

    if (unlikely(at == NULL))
        return;
    if (has_value)
        at = put_number(put_span(at, SPAN("VA ")), result->value.length);
    else
        at = put_code(at, request, result);
    at = put_flags(at, request, result);
    if (is_hit && request->verb == VERB_META_GET)
        at = put_lease(at, result);
    at = put_line_end(at);
    if (has_value)
        at = put_line_end(put_span(at, result->value));
    buffer_commit(output, at);
}
