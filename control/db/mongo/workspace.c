#include "db/mongo/workspace.h"

#include "db/mongo/operator.h"

/* Under this hash go the documents with an array on a path, which many values may match. */
#define ANY_VALUE 0

/* An index of one collection's documents by the fields that some filter tests for equality. */
struct mongo_shape {
    struct mongo_shape *next;
    struct mongo_collection *collection;
    bson_t *paths;        /* as the names of nulls */
    struct mongo_map map; /* a document also stays under the hashes that it once had */
};

struct mongo_workspace *mongo_workspace_new(struct mongo *mongo)
{
    struct mongo_workspace *workspace = bson_malloc0(sizeof(*workspace));

    workspace->mongo = mongo;
    return workspace;
}

void mongo_workspace_free(struct mongo_workspace **place)
{
    struct mongo_workspace *workspace = *place;

    if (workspace == NULL)
        return;
    for (struct mongo_document *document; (document = workspace->documents) != NULL;) {
        workspace->documents = document->next;
        bson_value_destroy(&document->id);
        bson_destroy(document->original);
        bson_free(document);
    }
    for (struct mongo_version *version; (version = workspace->versions) != NULL;) {
        workspace->versions = version->next;
        bson_destroy(version->content);
        bson_free(version);
    }
    for (struct mongo_shape *shape; (shape = workspace->shapes) != NULL;) {
        workspace->shapes = shape->next;
        bson_destroy(shape->paths);
        mongo_map_free(&shape->map);
        bson_free(shape);
    }
    mongo_forget_wants(workspace);
    mongo_map_free(&workspace->by_id);
    mongo_map_free(&workspace->floors);
    bson_free(workspace);
    *place = NULL;
}

struct mongo_document *mongo_workspace_get(struct mongo_workspace *workspace,
                                           const struct mongo_collection *collection,
                                           bson_value_t id)
{
    uint64_t hash = mongo_hash(id, (uintptr_t)collection);
    struct mongo_document *document = NULL;
    size_t place = 0;

    do
        document = mongo_map_next(&workspace->by_id, hash, &place);
    while (document != NULL &&
           (document->collection != collection || !mongo_equal(document->id, id)));
    return document;
}

struct mongo_document *mongo_workspace_add(struct mongo_workspace *workspace,
                                           struct mongo_collection *collection, bson_value_t id)
{
    struct mongo_document *document = mongo_workspace_get(workspace, collection, id);

    if (document == NULL) {
        document = bson_malloc(sizeof(*document));
        *document = (struct mongo_document){.next = workspace->documents, .collection = collection};
        bson_value_copy(&id, &document->id);
        workspace->documents = document;
        mongo_map_add(&workspace->by_id, mongo_hash(id, (uintptr_t)collection), document);
    }
    return document;
}

static uint64_t hash_in(const struct mongo_shape *shape, bson_value_t content)
{
    uint64_t hash = 1;

    MONGO_EACH (path, mongo_view(shape->paths)) {
        bson_value_t value = content;

        for (const char *rest = path.name; rest != NULL;) {
            value = mongo_field_n(value, mongo_path_head(rest, &rest));
            if (mongo_is_array(value))
                return ANY_VALUE;
        }
        hash = mongo_hash(value, hash);
    }
    return hash;
}

/* Makes the document findable by a state that it is about to take. */
static int admit(struct mongo_workspace *workspace, struct mongo_document *document,
                 bson_value_t content, struct error *error)
{
    bson_value_t old = mongo_current(document);

    if (!mongo_exists(content))
        return 0;
    for (struct mongo_shape *shape = workspace->shapes; shape != NULL; shape = shape->next) {
        if (shape->collection != document->collection)
            continue;

        uint64_t hash = hash_in(shape, content);

        if (!mongo_exists(old) || hash != hash_in(shape, old))
            mongo_map_add(&shape->map, hash, document);
    }
    workspace->bytes += content.value.v_doc.data_len;
    if (workspace->bytes > MONGO_WORKSPACE_BYTES_MAX)
        return error_set(error, -DB_REFUSED, "it concerns more than %d MiB of documents",
                         (int)(MONGO_WORKSPACE_BYTES_MAX / MIB));
    return 0;
}

int mongo_workspace_load(struct mongo_workspace *workspace, struct mongo_collection *collection,
                         bson_value_t content, struct error *error)
{
    bson_value_t id = mongo_field(content, "_id");

    if (!mongo_exists(id))
        return error_set(error, EIO, "a document of \"%s\" has no _id", collection->name);

    struct mongo_document *document = mongo_workspace_add(workspace, collection, id);

    if (document->original != NULL || document->version != NULL)
        return 0;

    int status = admit(workspace, document, content, error);

    document->original = mongo_copy(content);
    return status;
}

static struct mongo_shape *shape_for(struct mongo_workspace *workspace,
                                     struct mongo_collection *collection, const bson_t *paths)
{
    struct mongo_shape *shape = workspace->shapes;

    while (shape != NULL && (shape->collection != collection || !bson_equal(shape->paths, paths)))
        shape = shape->next;
    if (shape != NULL)
        return shape;
    shape = bson_malloc(sizeof(*shape));
    *shape = (struct mongo_shape){workspace->shapes, collection, .paths = bson_copy(paths)};
    workspace->shapes = shape;
    for (struct mongo_document *each = workspace->documents; each != NULL; each = each->next) {
        if (each->collection == collection && mongo_exists(mongo_current(each)))
            mongo_map_add(&shape->map, hash_in(shape, mongo_current(each)), each);
    }
    return shape;
}

static void consider(struct mongo_workspace *workspace, struct mongo_document *document,
                     bson_value_t filter, struct mongo_matches *matches)
{
    if (document == NULL || document->search == workspace->search)
        return;
    document->search = workspace->search;
    if (!mongo_exists(mongo_current(document)) || !mongo_matches(mongo_current(document), filter))
        return;
    /* The list doubles whenever its length is a power of two. */
    if ((matches->count & (matches->count - 1)) == 0)
        matches->documents =
            bson_realloc(matches->documents, max_u64(1, 2 * matches->count) * sizeof(void *));
    matches->documents[matches->count++] = document;
}

struct mongo_matches mongo_workspace_find(struct mongo_workspace *workspace,
                                          struct mongo_collection *collection, bson_value_t filter,
                                          size_t count_max)
{
    bson_value_t id = mongo_at(filter, "_id.$eq");
    struct mongo_matches matches = {0};
    uint64_t hashes[] = {1, ANY_VALUE};
    MONGO_LOCAL(paths);

    workspace->search++;
    if (mongo_exists(id)) {
        consider(workspace, mongo_workspace_get(workspace, collection, id), filter, &matches);
        return matches;
    }
    MONGO_EACH (term, filter) {
        bson_value_t value = mongo_field(term.value, "$eq");

        if (mongo_exists(value)) {
            BSON_APPEND_NULL(&paths, term.name);
            hashes[0] = mongo_hash(value, hashes[0]);
        }
    }

    const struct mongo_shape *shape = shape_for(workspace, collection, &paths);

    for (size_t i = 0; i < ARRAY_LENGTH(hashes); i++) {
        struct mongo_document *document = NULL;
        size_t place = 0;

        while (matches.count < count_max &&
               (document = mongo_map_next(&shape->map, hashes[i], &place)) != NULL)
            consider(workspace, document, filter, &matches);
    }
    return matches;
}

/*
 * A stage has at most one step for a document, so that it can be repeated. Steps that a unique
 * index could refuse stay in their order, in one stage or across stages.
 */
static struct mongo_version *add_version(struct mongo_workspace *workspace,
                                         struct mongo_document *document, bool is_contested)
{
    struct mongo_version *version = bson_malloc(sizeof(*version));

    *version = (struct mongo_version){
        .next = workspace->versions,
        .previous = document->version,
        .document = document,
        .number = workspace->version_count++,
        .stage = document->version != NULL ? document->version->stage + 1 : 0,
        .is_contested = is_contested,
    };
    if (is_contested) {
        uint64_t hash = (uintptr_t)document->collection;
        const struct mongo_version *floor = mongo_map_next(&workspace->floors, hash, &(size_t){0});

        if (floor != NULL && floor->stage > version->stage)
            version->stage = floor->stage;
        mongo_map_add(&workspace->floors, hash, version);
    }
    workspace->versions = document->version = version;
    return version;
}

int mongo_workspace_change(struct mongo_workspace *workspace, struct mongo_document *document,
                           bson_value_t content, bool is_whole, struct error *error)
{
    struct mongo_version *version = document->version;
    bson_value_t old = mongo_current(document);

    if (mongo_identical(old, content))
        return 0;
    if (mongo_exists(content) && content.value.v_doc.data_len > MONGO_DOCUMENT_BYTES_MAX)
        return error_set(error, -DB_REFUSED, "the document would be larger than 16 MiB");

    bool is_contested = mongo_is_contested(document->collection, old, content);
    int status = admit(workspace, document, content, error);

    /* Changes are merged unless the server might have refused a state in between. */
    if (version == NULL || version->content == NULL || is_contested ||
        document->collection->has_validator) {
        version = add_version(workspace, document, is_contested);
    } else {
        workspace->bytes -= version->content->len;
        bson_destroy(version->content);
    }
    version->content = mongo_exists(content) ? mongo_copy(content) : NULL;
    version->is_whole |= is_whole;
    return status;
}
