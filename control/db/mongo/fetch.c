/* Reading what a workspace wants in few queries. Each may find more than is wanted, never less. */
#include "db/mongo/workspace.h"

struct mongo_query {
    struct mongo_query *next;
    struct mongo_workspace *workspace;
    struct mongo_collection *collection;
    char *path;      /* that is to have one of the choices; NULL if they are whole filters */
    bson_t *choices; /* an array */
    uint32_t count;
};

static bool can_take(const struct mongo_query *query, const struct mongo_collection *collection,
                     const char *path)
{
    if (query->collection != collection || query->count == MONGO_BATCH_COUNT ||
        query->choices->len >= MONGO_BATCH_BYTES)
        return false;
    return path != NULL && query->path != NULL ? strcmp(query->path, path) == 0
                                               : path == query->path;
}

static void add_choice(struct mongo_workspace *workspace, struct mongo_collection *collection,
                       const char *path, bson_value_t choice)
{
    struct mongo_query *query = workspace->queries;

    while (query != NULL && !can_take(query, collection, path))
        query = query->next;
    if (query == NULL) {
        query = bson_malloc(sizeof(*query));
        *query = (struct mongo_query){
            workspace->queries, workspace, collection, bson_strdup(path), bson_new(), 0,
        };
        workspace->queries = query;
    }
    mongo_push(query->choices, &query->count, choice);
}

void mongo_want_id(struct mongo_workspace *workspace, struct mongo_collection *collection,
                   bson_value_t id)
{
    if (mongo_workspace_get(workspace, collection, id) != NULL)
        return;
    mongo_workspace_add(workspace, collection, id);
    /* No _id is one of these, and in a query a regular expression would be a pattern. */
    if (!mongo_is_array(id) && id.value_type != BSON_TYPE_REGEX &&
        id.value_type != BSON_TYPE_UNDEFINED)
        add_choice(workspace, collection, "_id", id);
}

/* A collation makes more strings equal, but the other operators could then match fewer. */
static void keep_equalities(bson_value_t filter, bson_t *kept)
{
    MONGO_EACH (term, filter) {
        MONGO_LOCAL(conditions);

        mongo_put(&conditions, "$eq", mongo_field(term.value, "$eq"));
        mongo_put(&conditions, "$in", mongo_field(term.value, "$in"));
        if (!bson_empty(&conditions))
            mongo_put(kept, term.name, mongo_view(&conditions));
    }
}

void mongo_want(struct mongo_workspace *workspace, struct mongo_collection *collection,
                bson_value_t filter)
{
    bson_value_t id = mongo_at(filter, "_id.$eq");
    size_t term_count = 0;
    MONGO_LOCAL(kept);

    if (mongo_exists(id)) {
        mongo_want_id(workspace, collection, id);
        return;
    }
    MONGO_EACH (term, filter)
        term_count++;
    MONGO_EACH (term, filter) {
        bson_value_t value = mongo_field(term.value, "$eq");

        if (mongo_exists(value) &&
            (term_count == 1 || mongo_exists(mongo_unique_index(collection, term.name)))) {
            add_choice(workspace, collection, term.name, value);
            return;
        }
    }
    if (collection->is_collated) {
        keep_equalities(filter, &kept);
        filter = mongo_view(&kept);
    }
    add_choice(workspace, collection, NULL, filter);
}

static int load(void *context, bson_value_t document, struct error *error)
{
    struct mongo_query *query = context;

    return mongo_workspace_load(query->workspace, query->collection, document, error);
}

static int run_query(struct mongo_query *query, struct error *error)
{
    MONGO_LOCAL(filter);
    MONGO_LOCAL(options);

    if (query->path != NULL) {
        BCON_APPEND(&filter, query->path, "{", "$in", BCON_ARRAY(query->choices), "}");
        mongo_search_options(query->collection, query->path, &options);
    } else {
        BSON_APPEND_ARRAY(&filter, "$or", query->choices);
    }
    return mongo_find(query->workspace->mongo, query->collection->name, &filter, &options, load,
                      query, error);
}

int mongo_fetch(struct mongo_workspace *workspace, struct error *error)
{
    int status = 0;

    for (struct mongo_query *query = workspace->queries; status == 0 && query != NULL;
         query = query->next)
        status = run_query(query, error);
    mongo_forget_wants(workspace);
    return status;
}

void mongo_forget_wants(struct mongo_workspace *workspace)
{
    for (struct mongo_query *query; (query = workspace->queries) != NULL;) {
        workspace->queries = query->next;
        bson_free(query->path);
        bson_destroy(query->choices);
        bson_free(query);
    }
}
