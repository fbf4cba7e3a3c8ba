/* What a connection knows of collections and statements, and the checks at start. */
#pragma once

#include "db/mongo/client.h"
#include "db/mongo/template.h"

/* It lasts as long as its connection. */
struct mongo_collection {
    struct mongo_collection *next;
    char *name;
    bson_t *description; /* as listCollections gives it, or empty if there is no such collection */
    bson_t *indexes;     /* an array of those that are unique, but for _id's */
    uint64_t read_ns;
    bool is_collated; /* it compares strings by a collation unless it is told otherwise */
    bool has_validator;
};

/* Asks the server, unless it did so in the last few seconds. */
int mongo_collection(struct mongo *mongo, const char *name, struct mongo_collection **collection,
                     struct error *error);
/* The same, but a collection that is missing is -ENOENT, instead of being empty. */
int mongo_existing_collection(struct mongo *mongo, const char *name,
                              struct mongo_collection **collection, struct error *error);
/* Asks the server in any case. */
int mongo_collection_now(struct mongo *mongo, const char *name,
                         struct mongo_collection **collection, struct error *error);

/* The unique index on all documents that has just this field, or missing. */
bson_value_t mongo_unique_index(const struct mongo_collection *collection, const char *field);

/* Appends the options that let a search by this field use its index. */
void mongo_search_options(const struct mongo_collection *collection, const char *field,
                          bson_t *options);

/* Whether another document's state could decide if the server takes this change. */
bool mongo_is_contested(const struct mongo_collection *collection, bson_value_t before,
                        bson_value_t after);

/* The one type that the validator allows a field, by its name there, such as "long", or "". */
const char *mongo_declared_type(const struct mongo_collection *collection, const char *field);

int mongo_statement(struct mongo *mongo, const struct statement_config *config,
                    const struct mongo_template **template, struct error *error);

void mongo_forget_schema(struct mongo *mongo);

/* Adds an index, and its collection, if they are missing. */
int mongo_create_index(struct mongo *mongo, const char *collection, const bson_t *key,
                       bool is_unique, struct error *error);

int mongo_check_table(struct db *db, struct keyspace_config *keyspace, struct error *error);
int mongo_check_statement(struct db *db, const struct statement_config *statement,
                          uint32_t *arguments, struct error *error);
int mongo_is_linked(struct db *db, const struct keyspace_config *keyspace, bool *is_linked,
                    struct error *error);
