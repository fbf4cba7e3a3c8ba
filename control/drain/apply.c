/* A database takes only whole values, so an extension is joined to its row here. */
#include "base/array.h"
#include "drain/plan.h"

#include <string.h>

/* Their whole values are in memory at once. */
#define EXTENSIONS_MAX 64

struct joining {
    struct db_write *writes;
    const size_t *fronts;
    char *joined[EXTENSIONS_MAX];
    int status;
    struct error *error;
};

/* A missing row counts as empty, so the extension is its whole value already. */
static void join(void *context, size_t index, const struct db_row *row)
{
    struct joining *joining = context;
    struct span *value = &joining->writes[index].value;
    size_t front_bytes = joining->fronts[index];

    if (row->fault != NULL) {
        error_format(joining->error, "cannot add to the row: %s", row->fault);
        joining->status = DB_REFUSED;
        return;
    }

    char *joined = joining->joined[index] = malloc(value->length + row->value.length + 1);

    if (joined == NULL) {
        joining->status = error_no_memory(joining->error);
        return;
    }
    memcpy(mempcpy(mempcpy(joined, value->bytes, front_bytes), row->value.bytes, row->value.length),
           value->bytes + front_bytes, value->length - front_bytes);
    *value = (struct span){joined, value->length + row->value.length};
}

static int apply_extensions(struct db *db, struct db_write *writes, const size_t *fronts,
                            size_t count, struct error *error)
{
    struct joining joining = {.writes = writes, .fronts = fronts, .error = error};
    struct span keys[EXTENSIONS_MAX] = {0};

    for (size_t i = 0; i < count; i++)
        keys[i] = writes[i].key;

    int status = db->operations->read(db, writes->keyspace, keys, count, join, &joining, error);

    if (status == 0)
        status = joining.status;
    if (status == 0)
        status = db->operations->apply(db, writes, count, error);
    for (size_t i = 0; i < count; i++)
        free(joining.joined[i]);
    return status;
}

/* How many writes from `start` on can go in one call. */
static size_t run_length(const struct plan *plan, size_t start)
{
    const struct db_write *first = &plan->writes[start];
    bool is_whole = plan->fronts[start] == PLAN_WHOLE;
    size_t end = start + 1;

    for (; end < plan->write_count && (plan->fronts[end] == PLAN_WHOLE) == is_whole; end++) {
        if (!is_whole && (!first->is_loose || plan->writes[end].keyspace != first->keyspace ||
                          end - start == EXTENSIONS_MAX))
            break;
    }
    return end - start;
}

int plan_apply(struct plan *plan, struct db *db, struct error *error)
{
    int status = 0;

    for (size_t at = 0, count = 0; status == 0 && at < plan->write_count; at += count) {
        count = run_length(plan, at);
        status = plan->fronts[at] == PLAN_WHOLE
                     ? db->operations->apply(db, &plan->writes[at], count, error)
                     : apply_extensions(db, &plan->writes[at], &plan->fronts[at], count, error);
    }
    return status;
}
