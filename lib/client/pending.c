#include "client/pending.h"

#include "base/ahead.h"

#include <jansson.h>

/* Returns the copy, which ends in a zero byte, and moves `*at` past it. */
static const char *put_text(char **at, struct span text)
{
    char *copy = memcpy(*at, text.bytes, text.length);

    copy[text.length] = '\0';
    *at += text.length + 1;
    return copy;
}

static bool decode(const json_t *json, weir_argument *argument, char **texts)
{
    struct span text = {json_string_value(json), json_string_length(json)};

    if (json_is_string(json))
        *argument = weir_text_n(put_text(texts, text), text.length);
    else if (json_is_integer(json))
        *argument = weir_integer(json_integer_value(json));
    else if (json_is_real(json))
        *argument = weir_real(json_real_value(json));
    else if (json_is_boolean(json))
        *argument = weir_boolean(json_is_true(json));
    else
        *argument = weir_null();
    return !json_is_array(json) && !json_is_object(json);
}

/* No text is longer than it was in JSON, where its quotes leave room for the zero byte. */
static bool add_statement(weir_pending *pending, const struct reply *reply, const json_t *arguments)
{
    size_t count = json_array_size(arguments);
    struct listed_statement *listed =
        session_keep(pending->session, sizeof(*listed) + count * sizeof(weir_argument) +
                                           reply->text.length + 1 + reply->value.length);

    if (listed == NULL)
        return true;

    char *texts = (char *)(listed->arguments + count);

    listed->next = NULL;
    listed->statement =
        (weir_statement){put_text(&texts, reply->text), listed->arguments, count, reply->number};
    for (size_t i = 0; i < count; i++) {
        if (!decode(json_array_get(arguments, i), &listed->arguments[i], &texts))
            return false;
    }
    *(pending->last != NULL ? &pending->last->next : &pending->first) = listed;
    pending->last = listed;
    return true;
}

static void add_origin(weir_pending *pending, const struct reply *reply)
{
    char *texts = session_keep(pending->session, reply->text.length + reply->value.length + 2);

    if (texts != NULL) {
        pending->journal = put_text(&texts, reply->text);
        pending->database = put_text(&texts, reply->value);
    }
}

bool pending_add(weir_pending *pending, const struct reply *reply)
{
    if (reply->kind == REPLY_PENDING && pending->journal == NULL) {
        add_origin(pending, reply);
        return true;
    }
    if (reply->kind != REPLY_STATEMENT || pending->journal == NULL ||
        (pending->last != NULL && reply->number < pending->last->statement.lsn))
        return false;

    json_t *arguments = json_loadb(reply->value.bytes, reply->value.length, JSON_ALLOW_NUL, NULL);
    bool is_sound = json_is_array(arguments) && add_statement(pending, reply, arguments);

    json_decref(arguments);
    return is_sound;
}

const char *weir_pending_journal(const weir_pending *pending)
{
    return pending->journal;
}

const char *weir_pending_database(const weir_pending *pending)
{
    return pending->database;
}

/* Drops those from `from_lsn` up to `end_lsn`. Returns the link to the first one after them. */
static struct listed_statement **drop(struct listed_statement **link, uint64_t from_lsn,
                                      uint64_t end_lsn)
{
    while (*link != NULL && (*link)->statement.lsn < end_lsn) {
        if ((*link)->statement.lsn >= from_lsn)
            *link = (*link)->next;
        else
            link = &(*link)->next;
    }
    return link;
}

weir_status weir_pending_skip_applied(weir_pending *pending, uint64_t lsn, const char *ahead)
{
    struct span text = ahead != NULL ? (struct span){ahead, strlen(ahead)} : SPAN("");
    struct listed_statement **link = drop(&pending->first, 0, lsn);

    while (ahead_next(&text, &lsn))
        link = drop(link, lsn, lsn + 1);
    if (text.length > 0)
        BATCH_FAIL(&pending->session->batch, WEIR_INVALID,
                   "weir_progress: ahead is not a list of hex numbers");
    pending->is_checked = true;
    return batch_status(&pending->session->batch);
}

const weir_statement *weir_pending_next(weir_pending *pending)
{
    const struct listed_statement *listed = pending->first;

    if (listed == NULL)
        return NULL;
    pending->first = listed->next;
    return &listed->statement;
}
