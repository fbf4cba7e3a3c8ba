/*
 * Most rows are just read. One that is held lacks writes that are set aside, and those are laid
 * over it here. Either that or a wish for the progress takes a snapshot, for the drain goes on
 * meanwhile.
 */
#include "load/fetch.h"

#include "drain/backlog.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PATIENCE_MS 250
#define PAGE_ENTRIES 256
#define BUSY_ATTEMPTS_MAX 4
#define BUSY_PAUSE_US 10000

static struct span row_key(const struct load *load)
{
    size_t prefix_bytes = strlen(load->keyspace->prefix);

    return (struct span){load->key + prefix_bytes, load->reply.key_length - prefix_bytes};
}

static void drop_value(struct load *load, enum load_outcome outcome)
{
    free(load->value);
    load->value = NULL;
    load->reply.value_length = load->reply.flags = 0;
    load->reply.outcome = (uint8_t)outcome;
}

static void fail_row(struct fetch *fetch, struct load *load, const char *cause)
{
    error_format(&fetch->error, "row \"%s\" of table \"%s\": %s", log_escape(row_key(load)).text,
                 load->keyspace->table, cause);
    fetch->failed = true;
    drop_value(load, LOAD_FAILED);
}

/* Either part may be the load's present value. */
static void set_value(struct fetch *fetch, struct load *load, struct span first, struct span second,
                      uint32_t flags)
{
    size_t length = first.length + second.length;
    char *value = length <= fetch->value_bytes_max ? malloc(length + 1) : NULL;

    if (value == NULL) {
        fail_row(fetch, load,
                 length > fetch->value_bytes_max ? "its value is too long; raise node.item_max"
                                                 : "out of memory");
        return;
    }
    memcpy(mempcpy(value, first.bytes, first.length), second.bytes, second.length);
    drop_value(load, LOAD_FOUND);
    load->value = value;
    load->reply.value_length = (uint32_t)length;
    load->reply.flags = flags;
}

static void keep_row(void *context, size_t index, const struct db_row *row)
{
    struct fetch *fetch = context;

    if (row->fault != NULL)
        fail_row(fetch, fetch->loads[index], row->fault);
    else
        set_value(fetch, fetch->loads[index], row->value, SPAN(""), row->flags);
}

struct overlay {
    struct fetch *fetch;
    struct load *load;
    struct db_entry_query next;
    size_t page_count;
};

static void lay_over(void *context, const struct db_entry *entry)
{
    struct overlay *overlay = context;
    struct load *load = overlay->load;
    struct span old = {load->value != NULL ? load->value : "", load->reply.value_length};
    bool is_known = load->reply.outcome == LOAD_FOUND || load->reply.outcome == LOAD_ABSENT;

    overlay->page_count++;
    overlay->next.commit = entry->commit;
    overlay->next.position = entry->position + 1;
    if (entry->kind == CHANGE_PUT)
        set_value(overlay->fetch, load, entry->value, SPAN(""), entry->flags);
    else if (!change_extends(entry->kind))
        drop_value(load, entry->kind == CHANGE_DELETE ? LOAD_ABSENT : LOAD_HELD);
    else if (is_known && entry->kind == CHANGE_APPEND)
        set_value(overlay->fetch, load, old, entry->value, entry->flags);
    else if (is_known)
        set_value(overlay->fetch, load, entry->value, old, entry->flags);
}

static int lay_entries_over(struct fetch *fetch, struct load *load)
{
    struct overlay overlay = {
        .fetch = fetch,
        .load = load,
        .next = {.count_max = PAGE_ENTRIES, .key = {load->key, load->reply.key_length}},
    };
    int status = 0;

    do {
        struct db_entry_query query = overlay.next;

        overlay.page_count = 0;
        status = fetch->db->operations->read_entries(fetch->db, &query, lay_over, &overlay,
                                                     &fetch->error);
    } while (status == 0 && overlay.page_count == PAGE_ENTRIES);
    return status;
}

static int read_rows(struct fetch *fetch)
{
    struct span keys[FETCH_LOADS_MAX];

    for (size_t i = 0; i < fetch->count; i++) {
        keys[i] = row_key(fetch->loads[i]);
        drop_value(fetch->loads[i], LOAD_ABSENT);
    }
    return fetch->db->operations->read(fetch->db, fetch->loads[0]->keyspace, keys, fetch->count,
                                       keep_row, fetch, &fetch->error);
}

static int read_in_snapshot(struct fetch *fetch)
{
    struct db *db = fetch->db;
    struct stored_progress stored = {0};
    int status = db->operations->begin_snapshot(db, &fetch->error);

    if (status == 0)
        status = progress_read(db, &stored, &fetch->error);
    free(stored.ahead);
    if (status == 0)
        status = read_rows(fetch);
    for (size_t i = 0; status == 0 && i < fetch->count; i++) {
        /*
         * The drain passes over records that hold nothing for this database without storing that.
         */
        fetch->loads[i]->reply.progress_lsn = max_u64(stored.lsn, fetch->drained_lsn);
        if (fetch->loads[i]->is_held)
            status = lay_entries_over(fetch, fetch->loads[i]);
    }
    return status == 0 ? db->operations->end_snapshot(db, &fetch->error) : status;
}

/* A key that is not held now can only become so through a write, which voids its load. */
static bool needs_snapshot(struct fetch *fetch)
{
    uint16_t owner = held_owner(fetch->database->name);
    bool is_needed = false;

    for (size_t i = 0; i < fetch->count; i++) {
        struct load *load = fetch->loads[i];
        struct span key = {load->key, load->reply.key_length};

        load->is_held = !held_is_empty(fetch->held) &&
                        held_find(fetch->held, held_name(fetch->held, key), owner) != HELD_NOT;
        is_needed |= load->is_held || load->wants_progress;
    }
    return is_needed;
}

static int attempt(struct fetch *fetch)
{
    struct db_request request = {.config = fetch->database,
                                 .journal_id = fetch->journal_id,
                                 .access = DB_READ,
                                 .patience_ms = PATIENCE_MS};
    int status = fetch->db == NULL ? db_open(&request, &fetch->db, &fetch->error) : 0;

    fetch->failed = false;
    if (status == 0)
        status = needs_snapshot(fetch) ? read_in_snapshot(fetch) : read_rows(fetch);
    if (status == DB_BUSY && fetch->db != NULL)
        fetch->db->operations->rollback(fetch->db);
    else if (status != 0)
        db_close(&fetch->db);
    return status;
}

void fetch_run(struct fetch *fetch)
{
    bool was_connected = fetch->db != NULL;
    int status = attempt(fetch);

    /* Servers close idle connections. */
    if (status == DB_AWAY && was_connected)
        status = attempt(fetch);
    for (int i = 1; status == DB_BUSY && i < BUSY_ATTEMPTS_MAX; i++) {
        usleep(BUSY_PAUSE_US << i);
        status = attempt(fetch);
    }
    fetch->failed |= status != 0;
    for (size_t i = 0; status != 0 && i < fetch->count; i++)
        drop_value(fetch->loads[i], LOAD_FAILED);
}

void load_free_all(struct list *loads)
{
    LIST_EACH (link, loads) {
        struct load *load = CONTAINER_OF(link, struct load, link);

        free(load->value);
        free(load);
    }
    list_init(loads);
}
