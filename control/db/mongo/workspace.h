/*
 * The documents that a transaction concerns, as they would be after its writes so far.
 *
 * A document that is not here has not been changed. So once the server's matches for a filter
 * have been fetched, all that match it are here, and the rest is done in memory.
 */
#pragma once

#include "db/mongo/map.h"
#include "db/mongo/schema.h"

/* The most that a workspace holds, in all the states of its documents. More is DB_REFUSED. */
#define MONGO_WORKSPACE_BYTES_MAX (512 * MIB)

struct mongo_document {
    struct mongo_document *next;
    struct mongo_collection *collection;
    bson_value_t id;               /* its own copy */
    bson_t *original;              /* as the server has it, or NULL if it has none */
    struct mongo_version *version; /* the latest, or NULL if it has not been changed */
    uint64_t search;               /* the last one that met it */
};

/* One step for the server to take: a document's state after one change, or after several. */
struct mongo_version {
    struct mongo_version *next; /* in the workspace, newest first */
    struct mongo_version *previous;
    struct mongo_document *document;
    bson_t *content; /* NULL if it is deleted */
    uint32_t number; /* in the order of making */
    uint32_t stage;
    bool is_whole;     /* it replaces the document, instead of some of its fields */
    bool is_contested; /* its order among its collection's other such steps matters */
};

struct mongo_workspace {
    struct mongo *mongo;
    struct mongo_document *documents;
    struct mongo_version *versions;
    uint32_t version_count;
    uint64_t bytes;
    uint64_t search;
    struct mongo_map by_id;
    struct mongo_shape *shapes;
    struct mongo_query *queries;
    struct mongo_map floors; /* from a collection to its latest contested version */
};

struct mongo_workspace *mongo_workspace_new(struct mongo *mongo);
/* Sets `*place`, which may be NULL, to NULL. */
void mongo_workspace_free(struct mongo_workspace **place);

static inline bson_value_t mongo_current(const struct mongo_document *document)
{
    return mongo_view(document->version != NULL ? document->version->content : document->original);
}

/* The document with this _id, whether or not it exists. NULL if it was never wanted or met. */
struct mongo_document *mongo_workspace_get(struct mongo_workspace *workspace,
                                           const struct mongo_collection *collection,
                                           bson_value_t id);
/* The same, but makes one that does not exist instead of NULL. */
struct mongo_document *mongo_workspace_add(struct mongo_workspace *workspace,
                                           struct mongo_collection *collection, bson_value_t id);

/* Takes in a document as the server has it, unless it is here already. */
int mongo_workspace_load(struct mongo_workspace *workspace, struct mongo_collection *collection,
                         bson_value_t content, struct error *error);

struct mongo_matches {
    struct mongo_document **documents; /* the caller frees it, with bson_free */
    size_t count;
};

/* Up to `count_max` of the documents here that match a filter in the form of operator.h. */
struct mongo_matches mongo_workspace_find(struct mongo_workspace *workspace,
                                          struct mongo_collection *collection, bson_value_t filter,
                                          size_t count_max);

/* Gives a document its next state, which is missing to delete it. */
int mongo_workspace_change(struct mongo_workspace *workspace, struct mongo_document *document,
                           bson_value_t content, bool is_whole, struct error *error);

/* Note what is needed from the server. Nothing may be found or changed until it is fetched. */
void mongo_want(struct mongo_workspace *workspace, struct mongo_collection *collection,
                bson_value_t filter);
void mongo_want_id(struct mongo_workspace *workspace, struct mongo_collection *collection,
                   bson_value_t id);

/* Reads all that is wanted, in few queries. */
int mongo_fetch(struct mongo_workspace *workspace, struct error *error);
/* Drops the wants. */
void mongo_forget_wants(struct mongo_workspace *workspace);
