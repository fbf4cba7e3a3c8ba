/*
 * A statement's template, and what it becomes with its arguments. Does no I/O.
 *
 * The template alone decides what is an operator, a path or a value. An argument is a string, a
 * number, a boolean or null, and goes only where a value goes.
 */
#pragma once

#include "db/mongo/value.h"

#include <jansson.h>

enum mongo_verb { MONGO_INSERT, MONGO_UPDATE, MONGO_DELETE };

struct mongo_template {
    enum mongo_verb verb;
    const char *collection;
    bool is_upsert;
    bool is_multi;
    uint32_t arguments;
    json_t *source;
};

/* Gives -EINVAL and the cause for a template that is not supported, and then holds nothing. */
int mongo_template_parse(struct span text, struct mongo_template *template, struct error *error);
void mongo_template_free(struct mongo_template *template);

/*
 * Fills in the filter, and the change or the document to insert, in the form that operator.h
 * takes. Gives DB_REFUSED for arguments that do not suit their places.
 */
int mongo_template_bind(const struct mongo_template *template, struct span arguments,
                        bson_t *filter, bson_t *body, struct error *error);
