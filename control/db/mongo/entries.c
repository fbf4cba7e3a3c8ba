/* The entries of commits that were set aside. They are written like any other documents. */
#include "db/mongo/data.h"
#include "db/mongo/lane.h"

#include <inttypes.h>

static bson_value_t field_of(const struct mongo_document *document, const char *name)
{
    return mongo_field(mongo_current(document), name);
}

static void make_entry(const struct mongo *mongo, const struct db_entry *entry, bson_t *document)
{
    char *id = bson_strdup_printf("%s/%s/%" PRIu64 "/%" PRIu32, mongo->journal,
                                  mongo->request.config->name, entry->commit, entry->position);

    BSON_APPEND_UTF8(document, "_id", id);
    bson_free(id);
    mongo_append_owner(mongo, document);
    BSON_APPEND_INT64(document, "commit_lsn", (int64_t)entry->commit);
    BSON_APPEND_INT64(document, "position", entry->position);
    BSON_APPEND_INT32(document, "kind", (int32_t)entry->kind);
    BSON_APPEND_INT64(document, "flags", entry->flags);
    mongo_put(document, "cache_key", mongo_from_bytes(entry->key));
    mongo_put(document, "value", mongo_from_bytes(entry->value));
    mongo_put(document, "definition", mongo_from_text(entry->definition));
    mongo_put(document, "message", mongo_from_text(entry->message));
}

static int finish_writing(struct mongo *mongo, int status, struct error *error)
{
    return status == 0 && mongo->session != NULL ? mongo_flush(mongo, error) : status;
}

int mongo_add_entries(struct db *db, const struct db_entry *entries, size_t count,
                      struct error *error)
{
    struct mongo *mongo = mongo_of(db);
    struct mongo_workspace *workspace = mongo->workspace;
    struct mongo_collection *collection = NULL;
    int status = mongo_collection(mongo, MONGO_SET_ASIDE, &collection, error);

    for (size_t i = 0; status == 0 && i < count; i++) {
        struct db_entry place = {.commit = entries[i].commit, .position = entries[i].position};
        MONGO_LOCAL(entry);

        make_entry(mongo, &place, &entry);
        mongo_want_id(workspace, collection, mongo_field(mongo_view(&entry), "_id"));
    }
    if (status == 0)
        status = mongo_fetch(workspace, error);
    for (size_t i = 0; status == 0 && i < count; i++) {
        MONGO_LOCAL(entry);

        make_entry(mongo, &entries[i], &entry);

        bson_value_t content = mongo_view(&entry);

        status = mongo_workspace_change(
            workspace, mongo_workspace_get(workspace, collection, mongo_field(content, "_id")),
            content, true, error);
    }
    return finish_writing(mongo, status, error);
}

int mongo_remove_entries(struct db *db, uint64_t commit, struct error *error)
{
    struct mongo *mongo = mongo_of(db);
    struct mongo_collection *collection = NULL;
    int status = mongo_collection(mongo, MONGO_SET_ASIDE, &collection, error);
    MONGO_LOCAL(filter);

    if (status != 0)
        return status;
    BCON_APPEND(&filter, "journal", "{", "$eq", BCON_UTF8(mongo->journal), "}", "database_name",
                "{", "$eq", BCON_UTF8(mongo->request.config->name), "}", "commit_lsn", "{", "$eq",
                BCON_INT64((int64_t)commit), "}");
    mongo_want(mongo->workspace, collection, mongo_view(&filter));
    status = mongo_fetch(mongo->workspace, error);

    struct mongo_matches matches =
        mongo_workspace_find(mongo->workspace, collection, mongo_view(&filter), SIZE_MAX);

    for (size_t i = 0; status == 0 && i < matches.count; i++)
        status = mongo_workspace_change(mongo->workspace, matches.documents[i], MONGO_MISSING, true,
                                        error);
    bson_free(matches.documents);
    return finish_writing(mongo, status, error);
}

/* The server's entries in order, merged with those that a transaction has not sent it yet. */
struct listing {
    const struct db_entry_query *query;
    db_entry_visitor *visit;
    void *context;
    uint32_t count;
    struct mongo_workspace *workspace;
    struct mongo_collection *collection;
    struct db_entry *unsent;
    size_t unsent_count;
    size_t unsent_at;
};

static struct db_entry entry_of(bson_value_t document)
{
    return (struct db_entry){
        .commit = (uint64_t)mongo_integer(mongo_field(document, "commit_lsn")),
        .position = (uint32_t)mongo_integer(mongo_field(document, "position")),
        .kind = (enum change_kind)mongo_integer(mongo_field(document, "kind")),
        .flags = (uint32_t)mongo_integer(mongo_field(document, "flags")),
        .key = mongo_bytes(mongo_field(document, "cache_key")),
        .value = mongo_bytes(mongo_field(document, "value")),
        .definition = mongo_bytes(mongo_field(document, "definition")),
        .message = mongo_bytes(mongo_field(document, "message")),
    };
}

static int compare_entries(const void *first, const void *second)
{
    const struct db_entry *a = first;
    const struct db_entry *b = second;

    if (a->commit != b->commit)
        return a->commit < b->commit ? -1 : 1;
    return (a->position > b->position) - (a->position < b->position);
}

static void offer(struct listing *listing, const struct db_entry *entry)
{
    const struct db_entry_query *query = listing->query;
    struct db_entry start = {.commit = query->commit, .position = query->position};

    if (listing->count < query->count_max && compare_entries(entry, &start) >= 0) {
        listing->count++;
        listing->visit(listing->context, entry);
    }
}

/* Offers the unsent entries that come before `next`, or all if that is NULL. */
static void offer_unsent(struct listing *listing, const struct db_entry *next)
{
    while (listing->unsent_at < listing->unsent_count &&
           (next == NULL || compare_entries(&listing->unsent[listing->unsent_at], next) < 0))
        offer(listing, &listing->unsent[listing->unsent_at++]);
}

static int offer_stored(void *context, bson_value_t stored, struct error *error)
{
    struct listing *listing = context;
    struct db_entry entry = entry_of(stored);
    const struct mongo_document *here =
        listing->workspace != NULL ? mongo_workspace_get(listing->workspace, listing->collection,
                                                         mongo_field(stored, "_id"))
                                   : NULL;

    (void)error;
    offer_unsent(listing, &entry);
    if (here == NULL || here->version == NULL)
        offer(listing, &entry);
    return 0;
}

/* Returns how many entries the transaction has changed, whether or not they are asked for. */
static size_t gather_unsent(struct listing *listing)
{
    bson_value_t key = mongo_from_bytes(listing->query->key);
    size_t changed = 0;

    listing->unsent =
        bson_malloc((listing->workspace->version_count + 1) * sizeof(*listing->unsent));
    for (const struct mongo_document *document = listing->workspace->documents; document != NULL;
         document = document->next) {
        if (document->collection != listing->collection || document->version == NULL)
            continue;
        changed++;
        if (mongo_exists(mongo_current(document)) &&
            (listing->query->key.length == 0 || mongo_equal(field_of(document, "cache_key"), key)))
            listing->unsent[listing->unsent_count++] = entry_of(mongo_current(document));
    }
    qsort(listing->unsent, listing->unsent_count, sizeof(*listing->unsent), compare_entries);
    return changed;
}

static void make_filter(const struct mongo *mongo, const struct db_entry_query *query,
                        bson_t *filter)
{
    int64_t commit = (int64_t)min_u64(query->commit, INT64_MAX);

    mongo_append_owner(mongo, filter);
    BCON_APPEND(filter, "commit_lsn", "{", "$gte", BCON_INT64(commit), "}", "$or", "[", "{",
                "commit_lsn", "{", "$gt", BCON_INT64(commit), "}", "}", "{", "position", "{",
                "$gte", BCON_INT64(query->position), "}", "}", "]");
    if (query->key.length > 0)
        mongo_put(filter, "cache_key", mongo_from_bytes(query->key));
}

int mongo_read_entries(struct db *db, const struct db_entry_query *query, db_entry_visitor *visit,
                       void *context, struct error *error)
{
    struct mongo *mongo = mongo_of(db);
    struct listing listing = {query, visit, context, .workspace = mongo->workspace};
    size_t limit = query->count_max;
    MONGO_LOCAL(filter);
    MONGO_LOCAL(options);

    if (limit == 0)
        return 0;
    if (listing.workspace != NULL) {
        int status = mongo_collection(mongo, MONGO_SET_ASIDE, &listing.collection, error);

        if (status != 0)
            return status;
        limit += gather_unsent(&listing);
    }
    make_filter(mongo, query, &filter);
    BCON_APPEND(&options, "sort", "{", "commit_lsn", BCON_INT32(1), "position", BCON_INT32(1), "}",
                "limit", BCON_INT64((int64_t)min_u64(limit, INT32_MAX)));

    int status =
        mongo_find(mongo, MONGO_SET_ASIDE, &filter, &options, offer_stored, &listing, error);

    if (status == 0)
        offer_unsent(&listing, NULL);
    bson_free(listing.unsent);
    return status;
}
