#include "drain/aside.h"

#include "base/array.h"
#include "drain/schema.h"

#include <inttypes.h>
#include <string.h>

#define PAGE_ENTRIES 4096

struct reading {
    struct aside *aside;
    struct db_entry_query query;
    size_t page_count;
    uint64_t write_count;
    aside_visitor *visit;
    void *context;
    int status;
    struct error *error;
};

int aside_interpret(struct aside *aside, const struct db_entry *entry,
                    struct aside_entry *interpreted, struct error *error)
{
    *interpreted = (struct aside_entry){.entry = entry};
    if (entry->kind == CHANGE_GUARD)
        return 0;

    int definition = catalog_adopt(aside->catalog, entry->definition, error);
    struct change change = {
        .kind = entry->kind, .definition = (uint16_t)definition, .key = entry->key};

    if (definition < 0 || entry->kind < CHANGE_PUT || !change_fits(aside->catalog, &change))
        return error_set(error, EPROTO, "commit %" PRIu64 " in weir_set_aside is damaged",
                         entry->commit);
    interpreted->keyspace = catalog_find(aside->catalog, change.definition);
    interpreted->statement = catalog_find_statement(aside->catalog, change.definition);
    return 0;
}

/* Under another prefix its row would have another key, which nothing holds. */
static int check_prefix(const struct aside *aside, const struct keyspace_config *old,
                        struct error *error)
{
    for (size_t i = 0; i < aside->config->keyspace_count; i++) {
        const struct keyspace_config *keyspace = &aside->config->keyspaces[i];

        if (strcmp(keyspace->database, aside->database) == 0 &&
            strcmp(keyspace->table, old->table) == 0 && strcmp(keyspace->prefix, old->prefix) != 0)
            return error_set(
                error, EINVAL,
                "writes to table \"%s\" are set aside under the prefix \"%s\"; put that "
                "back until they have been retried or discarded",
                old->table, old->prefix);
    }
    return 0;
}

static int add_outline(struct reading *reading, const struct db_entry *entry)
{
    struct aside *aside = reading->aside;
    struct aside_entry interpreted;
    int status = aside_interpret(aside, entry, &interpreted, reading->error);

    if (status == 0 && interpreted.keyspace != NULL)
        status = check_prefix(aside, interpreted.keyspace, reading->error);
    if (status != 0)
        return status;
    if (!ARRAY_RESERVE(aside->outlines, aside->outline_capacity, aside->outline_count + 1))
        return error_no_memory(reading->error);
    aside->outlines[aside->outline_count++] = (struct outline){
        .commit = entry->commit,
        .name = entry->kind != CHANGE_STATEMENT ? held_name(aside->held, entry->key) : 0,
        .is_refused = entry->message.length > 0,
    };
    reading->write_count += entry->kind != CHANGE_GUARD;
    if (reading->visit != NULL)
        reading->visit(reading->context, &interpreted);
    return 0;
}

static void visit_entry(void *context, const struct db_entry *entry)
{
    struct reading *reading = context;

    reading->page_count++;
    reading->query.commit = entry->commit;
    reading->query.position = entry->position + 1;
    if (reading->status == 0)
        reading->status = add_outline(reading, entry);
}

size_t aside_commit_length(const struct aside *aside, size_t start)
{
    size_t end = start + 1;

    while (end < aside->outline_count &&
           aside->outlines[end].commit == aside->outlines[start].commit)
        end++;
    return end - start;
}

/* Also notes whether some commit waits though no earlier one has its keys. */
static bool gather_holds(struct aside *aside, struct holds *holds)
{
    aside->may_release = false;
    for (size_t start = 0, length = 0; start < aside->outline_count; start += length) {
        const struct outline *outlines = &aside->outlines[start];
        bool is_blocked = outlines->is_refused;

        length = aside_commit_length(aside, start);
        for (size_t i = 0; i < length; i++)
            is_blocked |= outlines[i].name != 0 && holds_find(holds, outlines[i].name) != HELD_NOT;
        for (size_t i = 0; i < length; i++) {
            if (outlines[i].name != 0 &&
                !holds_raise(holds, outlines[i].name, length == 1 ? HELD_LOOSELY : HELD_FIRMLY))
                return false;
        }
        aside->may_release |= !is_blocked;
    }
    return true;
}

struct claim {
    struct holds holds;
    uint16_t owner;
};

static bool is_claimed(const void *context, uint64_t name, uint16_t owner)
{
    const struct claim *claim = context;

    return owner != claim->owner || holds_find(&claim->holds, name) != HELD_NOT;
}

static int hold_keys(struct aside *aside, struct error *error)
{
    struct claim claim = {.owner = held_owner(aside->database)};
    int status = gather_holds(aside, &claim.holds) ? 0 : error_no_memory(error);

    if (status == 0) {
        held_retain(aside->held, is_claimed, &claim);
        status = holds_publish(&claim.holds, aside->held, claim.owner, error);
    }
    holds_clear(&claim.holds);
    return status;
}

/* Only this drainer changes its entries, so the pages need no snapshot. */
int aside_read(struct aside *aside, struct db *db, aside_visitor *visit, void *context,
               struct error *error)
{
    struct reading reading = {
        .aside = aside,
        .query = {.count_max = PAGE_ENTRIES, .is_brief = true},
        .visit = visit,
        .context = context,
        .error = error,
    };
    int status = 0;

    aside->outline_count = 0;
    do {
        struct db_entry_query query = reading.query;

        reading.page_count = 0;
        status = db->operations->read_entries(db, &query, visit_entry, &reading, error);
        if (status == 0)
            status = reading.status;
    } while (status == 0 && reading.page_count == PAGE_ENTRIES);
    if (status != 0)
        return status;
    aside->entry_count = aside->outline_count;
    aside->write_count = reading.write_count;
    return hold_keys(aside, error);
}

void aside_destroy(struct aside *aside)
{
    catalog_free(aside->catalog);
    free(aside->outlines);
}
