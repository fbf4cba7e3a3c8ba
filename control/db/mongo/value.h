/*
 * BSON values, as MongoDB compares and adds them. Does no I/O.
 *
 * A bson_value_t here borrows the bytes of the document that it came from. One of type
 * BSON_TYPE_EOD stands for a field, or a document, that is missing.
 */
#pragma once

#include "base/error.h"

#include <bson/bson.h>

#define MONGO_DOCUMENT_BYTES_MAX (16 * MIB)

#define MONGO_MISSING ((bson_value_t){.value_type = BSON_TYPE_EOD})

/* Declares an empty document that is freed at the end of its scope. */
#define MONGO_LOCAL(name) __attribute__((cleanup(bson_destroy))) bson_t name = BSON_INITIALIZER

/* Goes through a document's fields or an array's elements. Other values have none. */
#define MONGO_EACH(member, container) \
    for (struct mongo_member member = mongo_members(container); mongo_next(&(member));)

struct mongo_member {
    const char *name;
    bson_value_t value;
    bson_iter_t place;
};

struct mongo_member mongo_members(bson_value_t container);
bool mongo_next(struct mongo_member *member);

/* Missing if `document` is NULL. */
bson_value_t mongo_view(const bson_t *document);
/* The caller destroys it. */
bson_t *mongo_copy(bson_value_t document);

bson_value_t mongo_field(bson_value_t container, const char *name);
bson_value_t mongo_field_n(bson_value_t container, struct span name);
/* Follows a dotted path by names alone, without searching arrays. */
bson_value_t mongo_at(bson_value_t container, const char *path);

/* The first part of a dotted path. `*rest` is what follows its dot, or NULL. */
struct span mongo_path_head(const char *path, const char **rest);

/* Appends nothing if the value is missing. */
void mongo_put(bson_t *document, const char *name, bson_value_t value);
/* Appends the element that is number `*count`, and counts it. */
void mongo_push(bson_t *array, uint32_t *count, bson_value_t value);

static inline bool mongo_exists(bson_value_t value)
{
    return value.value_type != BSON_TYPE_EOD;
}

static inline bool mongo_is_document(bson_value_t value)
{
    return value.value_type == BSON_TYPE_DOCUMENT;
}

static inline bool mongo_is_array(bson_value_t value)
{
    return value.value_type == BSON_TYPE_ARRAY;
}

static inline bool mongo_is_null(bson_value_t value)
{
    return value.value_type == BSON_TYPE_NULL || !mongo_exists(value);
}

bool mongo_is_number(bson_value_t value);
/* Whether it is a number of any type that is whole, and fits. */
bool mongo_is_integer(bson_value_t value, int64_t *integer);
bool mongo_is_true(bson_value_t value);
/* Whether a string could hold these bytes, and other programs read it. */
bool mongo_is_text(struct span bytes);

/* 0 for what is not a whole number. */
int64_t mongo_integer(bson_value_t value);
/* "" for what is not a string. */
const char *mongo_text(bson_value_t value);
/* Those of a string or of binary data, and none for other values. */
struct span mongo_bytes(bson_value_t value);

/* In 32 bits if it fits, as most drivers store it. */
bson_value_t mongo_from_integer(int64_t integer);
bson_value_t mongo_from_text(struct span text);
bson_value_t mongo_from_bytes(struct span bytes);
bson_value_t mongo_from_array(const bson_t *array);

/* As a query has it, with the simple collation: numbers of different types can be equal. */
bool mongo_equal(bson_value_t a, bson_value_t b);
/* The same type and the same bytes. */
bool mongo_identical(bson_value_t a, bson_value_t b);
/* Equal values have one hash, which they share with a missing value if they are null. */
uint64_t mongo_hash(bson_value_t value, uint64_t seed);
/* Sets `*order` as strcmp does. Only for two numbers, strings, dates, ObjectIds or booleans. */
bool mongo_order(bson_value_t a, bson_value_t b, int *order);

/* Adds two numbers as $inc does. Returns false if the sum does not fit its type. */
bool mongo_add(bson_value_t a, bson_value_t b, bson_value_t *sum);
/* A NaN is equal to another, and has no order with other numbers. */
bool mongo_order_numbers(bson_value_t a, bson_value_t b, int *order);
/* Exact for all but decimals. */
long double mongo_real(bson_value_t number);
