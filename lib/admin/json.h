/* Building the JSON of commands' results. */
#pragma once

#include "base/error.h"
#include "base/escape.h"
#include "base/log.h"

#include <jansson.h>
#include <string.h>

/* Text that is not UTF-8 is escaped. */
static inline json_t *json_text(const char *text)
{
    json_t *string = json_string(text);

    return string != NULL ? string
                          : json_string(log_escape((struct span){text, strlen(text)}).text);
}

/* For words that may quote a client, as a database's do. A script may well print them. */
static inline json_t *json_quotation(struct span words)
{
    struct error safe;

    escape_text(safe.text, sizeof(safe.text), words);
    return json_string(safe.text);
}

static inline void json_set_number(json_t *object, const char *key, uint64_t number)
{
    json_object_set_new(object, key, json_integer((json_int_t)number));
}
