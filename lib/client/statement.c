/* A session's statements, whose arguments travel as a JSON array. */
#include "client/session.h"

#include <jansson.h>

/* Returns NULL for what JSON cannot hold. */
static json_t *to_json(const weir_argument *argument)
{
    switch (argument->type) {
    case WEIR_TYPE_NULL:
        return json_null();
    case WEIR_TYPE_BOOLEAN:
        return json_boolean(argument->integer != 0);
    case WEIR_TYPE_INTEGER:
        return json_integer(argument->integer);
    case WEIR_TYPE_REAL:
        return json_real(argument->real);
    case WEIR_TYPE_TEXT:
        return json_stringn(argument->text, argument->length);
    default:
        return NULL;
    }
}

static int collect(const char *text, size_t length, void *bytes)
{
    bytes_add(bytes, text, length);
    return 0;
}

static void encode(struct batch *batch, const char *statement, const weir_argument *arguments,
                   size_t count, struct bytes *text)
{
    json_t *array = json_array();

    for (size_t i = 0; array != NULL && i < count && batch_is_sound(batch); i++) {
        if (json_array_append_new(array, to_json(&arguments[i])) != 0)
            BATCH_FAIL(batch, WEIR_INVALID,
                       "statement %s: argument %zu is neither UTF-8 text nor a finite number",
                       statement, i + 1);
    }
    if (array == NULL || json_dump_callback(array, collect, text, JSON_COMPACT) != 0 ||
        text->failed)
        BATCH_FAIL(batch, WEIR_NO_MEMORY, "statement %s: no memory for its arguments", statement);
    json_decref(array);
}

weir_status weir_session_write(weir_session *session, const char *statement,
                               const weir_argument *arguments, size_t argument_count,
                               const char *const *keys, size_t key_count)
{
    struct batch *batch = &session->batch;
    struct bytes text = {0};

    if (!session_takes_keys(session) || !batch_check_count(batch, key_count) ||
        !batch_check_word(batch, "statement's name", statement, 0))
        return batch_status(batch);

    encode(batch, statement, arguments, argument_count, &text);
    if (batch_check_value(batch, text.start, text.length)) {
        session_add_deferred(session, "lwrite");
        bytes_add_word(&batch->requests, statement);
        bytes_add_number(&batch->requests, text.length);
        for (size_t i = 0; i < key_count; i++)
            batch_add_key(batch, " ", keys[i]);
        bytes_add_block(&batch->requests, text.start, text.length);
    }
    bytes_free(&text);
    return session_end_change(session);
}
