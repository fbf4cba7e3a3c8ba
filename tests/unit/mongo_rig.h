/* Documents for tests of the MongoDB back end, in JSON with ' for ". */
#pragma once

#include "db/db.h"
#include "db/mongo/json.h"
#include "unit/unit.h"

static struct error error;

/* It lasts for the next seven calls. */
static inline struct span quoted(const char *text)
{
    static char copies[8][1024];
    static unsigned turn;
    char *copy = copies[turn++ % ARRAY_LENGTH(copies)];

    require(strlen(text) < sizeof(copies[0]));
    snprintf(copy, sizeof(copies[0]), "%s", text);
    for (char *at = copy; (at = strchr(at, '\'')) != NULL;)
        *at = '"';
    return (struct span){copy, strlen(copy)};
}

static inline bson_value_t parse(const char *text, bson_t *document)
{
    if (text == NULL)
        return MONGO_MISSING;
    if (mongo_parse_object(quoted(text), document, &error) != 0)
        fail_msg("%s: %s", text, error.text);
    return mongo_view(document);
}

/* The types and the order of fields count. */
static inline void expect_document(const bson_t *document, const char *text)
{
    MONGO_LOCAL(expected);

    if (!mongo_identical(mongo_view(document), parse(text, &expected)))
        fail_msg("expected %s, and got %s", text, bson_as_canonical_extended_json(document, NULL));
}

static inline void expect_words(const char *words)
{
    if (strstr(error.text, words) == NULL)
        fail_msg("expected \"%s\" in: %s", words, error.text);
}
